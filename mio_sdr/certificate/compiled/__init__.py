"""The checker's loops over the steps within a frame. None of this is used by a search."""
