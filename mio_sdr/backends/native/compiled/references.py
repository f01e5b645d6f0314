"""Lets kernels pass a named tuple by its address.

Numba passes a tuple field by field, and the search's tuples hold hundreds of words. Copying them
at every call would take most of a small node's time, and most of the compilation's.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Value = TypeVar("Value")


class Reference(types.Type):
    """The address of a named tuple. A field that is itself one gives a reference in turn."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        field = kind.target[kind.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    position = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, position)
    if isinstance(kind.target[position], types.BaseNamedTuple):
        return field
    return _load(builder, field)


def _load(builder: Any, address: Any) -> Any:
    """Load word by word, marked as constant, so that a loop reads only what it needs and once."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(address)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = kind(ir.Undefined)
    for position in range(len(kind.elements)):
        part = _load(builder, cgutils.gep_inbounds(builder, address, 0, position))
        value = builder.insert_value(value, part, position)
    return value


def _address_of(typing_context: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = cgutils.alloca_once_value(builder, arguments[0])
        # An empty instruction that returns the address, so that no load moves above the store.
        barrier = ir.FunctionType(address.type, [address.type])
        return builder.asm(barrier, "", "=r,0,~{memory}", [address], side_effect=True)

    return Reference(target)(target), generate


#: A reference to a named tuple, valid until the kernel that made it returns.
by_reference = cast(Callable[[Value], Value], intrinsic(_address_of))
