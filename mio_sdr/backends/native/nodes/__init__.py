"""Forming a node's matrices, bounding it, and handing it to a compiled search."""
