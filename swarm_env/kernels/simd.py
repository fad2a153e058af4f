"""Helps for turning a kernel's loops into SIMD: two kinds of array that need no allocation, and a brake."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from swarm_env.support.arrays import Record

_CACHE_LINE = 64


def flat(array: NDArray[Any], first: int, stop: int, *each: int) -> NDArray[Any]:
    """`array[first:stop].reshape(-1, *each)`, for an array in C order and a range that lies inside it.

    It turns (worlds, drones, 3) into one row for each drone, so that a loop runs on across small worlds.
    Counted from zero and with `each` constant, such a loop has strides that the compiler knows.
    """
    return array[first:stop].reshape(-1, *each)


def scratch(layout: np.dtype[Any]) -> Record:
    """A record of this structured dtype, not initialised, that lasts until the kernel that made it returns.

    It is on the thread's stack, so keep it under 64 kB.
    """
    return np.zeros(1, layout).view(np.recarray)[0]


def without_simd() -> None:
    """Keep the loop in which this stands from becoming SIMD.

    For look-ups in a table, the compiler would pick gather instructions that are slower than plain loads. And
    in a short or rare loop, SIMD only adds to the time spent compiling.
    """


@type_callable(flat)
def _type_flat(_context: Any) -> Callable[..., Any]:
    def typer(array: Any, first: Any, stop: Any, a: Any = None, b: Any = None, c: Any = None) -> Any:
        in_order = isinstance(array, types.Array) and array.layout == "C"
        return array.copy(ndim=4 - [a, b, c].count(None)) if in_order else None

    return typer


@lower_builtin(flat, types.Array, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
def _lower_flat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.return_type, context.get_value_type(types.intp)
    given = zip(values[1:], signature.args[1:], strict=True)
    first, stop, *each = (context.cast(builder, value, own, types.intp) for value, own in given)
    source = context.make_array(signature.args[0])(context, builder, values[0])
    per_first_axis = index(1)
    for axis in range(1, signature.args[0].ndim):
        per_first_axis = builder.mul(per_first_axis, builder.extract_value(source.shape, axis))
    count = builder.mul(builder.sub(stop, first), per_first_axis)
    strides = [index(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in reversed(each):
        count = builder.udiv(count, size)
        strides.insert(0, builder.mul(strides[0], size))
    view = context.make_array(kind)(context, builder)
    data = builder.gep(source.data, [builder.mul(first, per_first_axis)])
    context.populate_array(
        view, data=data, shape=[count, *each], strides=strides, itemsize=source.itemsize, meminfo=None
    )
    return view._getvalue()


@type_callable(scratch)
def _type_scratch(_context: Any) -> Callable[..., Any]:
    return lambda layout: layout.dtype


@lower_builtin(scratch, types.DType)  # type: ignore[untyped-decorator]
def _lower_scratch(context: Any, builder: Any, signature: Any, _values: Any) -> Any:
    with builder.goto_entry_block():
        record = builder.alloca(context.get_data_type(signature.return_type))
    record.align = _CACHE_LINE
    return record


@type_callable(without_simd)
def _type_without_simd(_context: Any) -> Callable[..., Any]:
    return lambda: types.none


@lower_builtin(without_simd)  # type: ignore[untyped-decorator]
def _lower_without_simd(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
    return context.get_dummy_value()
