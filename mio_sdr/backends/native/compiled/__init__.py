"""The inner loops of the native search, compiled by Numba.

Every kernel works on Q = tB − A, in which a support is below the threshold t exactly when its
block is positive definite. A rounding margin is already off the diagonal, so plain comparisons
with 0 are proofs.
"""
