"""Proofs of optimality that can be checked without trusting the search."""

from mio_sdr.certificate.checker import verify
from mio_sdr.certificate.format import Certificate

__all__ = ["Certificate", "verify"]
