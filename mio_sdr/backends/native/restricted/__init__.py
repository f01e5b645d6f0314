"""The search under constraints on v.

A support's unconstrained value bounds its constrained one, so the tree stays valid. What changes is
that a set which passes the threshold may be worth less, and the search must go on beyond it.
"""
