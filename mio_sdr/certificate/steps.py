"""The vocabulary of a proof, which docs/certificates.md defines.

A proof lists a binary tree in preorder. A step of 0 or more branches on that variable, and the
subtree that includes it comes first. A negative step is one of these.
"""

RESTART = -1  #: the next node is formed anew from A and B, at a new threshold and diagonal
SCAN = -2  #: a leaf with at most three slots, all of whose supports are to be tried
CHOLESKY = -3  #: a leaf whose candidates are positive definite together
DOMINANCE = -4  #: a leaf whose candidates are diagonally dominant, s at a time
PERSPECTIVE = -5  #: a leaf that the diagonal and the next row of weights close
DEPENDENT = -6  #: a leaf whose included variables are linearly dependent
SPAN = -7  #: a leaf whose candidates are positive definite together on the range of B
DUAL = -8  #: the next numbers are a dual point, which the three steps below apply
CLOSE = -9  #: a leaf that the dual point closes
DROP = -10  #: a count, and that many candidates that the dual point screens out
KEEP = -11  #: a count, and the candidates that it does not screen out
FORCE = -12  #: a candidate without which the dual point closes the node
BARRED = -13  #: a leaf whose included units no feasible support holds
