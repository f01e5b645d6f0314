"""The certificate of a whole fit, which is checked on matrices formed anew from the table."""
