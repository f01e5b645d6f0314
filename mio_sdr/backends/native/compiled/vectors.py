"""Operations on the first entries of rows, most of which are too short for a general loop."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mio_sdr.core.jit import kernel
from mio_sdr.core.matrices import Floats

#: Rows that `combine` touches are allocated to a multiple of this, and it may overwrite the excess.
BLOCK = 8

#: What starting a loop costs, in entries.
LOOP = 40


def _combine(typing: Any, out: Any, left: Any, multiple: Any, right: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = ir.VectorType(ir.DoubleType(), BLOCK)
        kinds, count = signature.args, arguments[4]
        starts = [
            context.make_array(kinds[i])(context, builder, arguments[i]).data for i in (0, 1, 3)
        ]
        factor = block(ir.Undefined)
        for lane in range(BLOCK):
            factor = builder.insert_element(factor, arguments[2], ir.IntType(32)(lane))
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(BLOCK)) as (at, _):
            to, one, other = (
                builder.bitcast(builder.gep(p, [at]), block.as_pointer()) for p in starts
            )
            product = builder.fmul(factor, builder.load(other, align=8), flags=["contract"])
            result = builder.fsub(builder.load(one, align=8), product, flags=["contract"])
            builder.store(result, to, align=8)
        return context.get_dummy_value()

    if all(row.dtype == types.float64 and row.layout == "C" for row in (out, left, right)):
        return types.none(out, left, types.float64, right, types.intp), generate
    return None


#: combine(out, left, multiple, right, length) sets out = left − multiple · right, in whole blocks.
combine = cast(Callable[[Floats, Floats, float, Floats, int], None], intrinsic(_combine))


@kernel
def subtract(target: Floats, multiple: float, source: Floats, length: int) -> None:
    combine(target, target, multiple, source, length)


@kernel
def dot(left: Floats, right: Floats, length: int) -> float:
    total = 0.0
    for j in range(length):
        total += left[j] * right[j]
    return total


@kernel
def copy(source: np.ndarray, target: np.ndarray, length: int) -> None:
    for j in range(length):
        target[j] = source[j]


@kernel
def fill(target: Floats, value: float, length: int) -> None:
    for j in range(length):
        target[j] = value
