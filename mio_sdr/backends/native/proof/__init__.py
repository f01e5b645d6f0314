"""Turns what the search logs into a certificate, which docs/certificate-format.md defines."""
