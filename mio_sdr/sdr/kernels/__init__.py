"""From a sample to the pair (A, B) of a method, and to its problem."""
