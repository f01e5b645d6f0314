"""Sufficient dimension reduction: from a table to an SGEP, and from its solution to a fit."""
