"""Symmetric matrices in files."""
