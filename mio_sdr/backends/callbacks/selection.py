"""Which open node to take next.

A rule receives the open nodes, oldest first, and their upper bounds. It returns a position.
"""

from collections.abc import Sequence

from mio_sdr.backends.callbacks.node import Node
from mio_sdr.core.matrices import Floats
from mio_sdr.core.validation import whole_number

__all__ = ["best_first", "depth_first", "two_phase"]


def best_first(nodes: Sequence[Node], bounds: Floats) -> int:
    """The largest bound and, among equals, the newest node."""
    return len(nodes) - 1 - int(bounds[::-1].argmax())


def depth_first(nodes: Sequence[Node], bounds: Floats) -> int:
    """The newest node. Of two children, the one that includes the variable is the newer."""
    return len(nodes) - 1


def two_phase(nodes: Sequence[Node], bounds: Floats, *, max_depth: int = 10_000) -> int:
    """Best first while fewer than ``max_depth`` nodes are open, otherwise depth first."""
    rule = best_first if len(nodes) < whole_number(max_depth, "max_depth", 0) else depth_first
    return rule(nodes, bounds)
