"""Turns what the search logs into a certificate, which docs/certificates.md defines."""
