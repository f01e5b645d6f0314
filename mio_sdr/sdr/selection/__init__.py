"""The choice of the supports, of their size k and of the number of directions d."""
