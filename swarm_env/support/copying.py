"""A deep copy in which arrays that shared memory still do."""

import copy
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_Copied = TypeVar("_Copied")


def deep_copy(original: _Copied, fixed: Iterable[object] = ()) -> _Copied:
    """`copy.deepcopy`, but for the `fixed` objects, which the copy shares.

    Alone, `deepcopy` would give a slice memory of its own, and it would silently stop following its array.
    """
    shared: dict[int, Any] = {id(each): each for each in fixed}
    memo = dict(shared)
    twin = copy.deepcopy(original, memo)
    families = defaultdict(list)
    # `deepcopy` lists there all that it has copied.
    for each in memo.get(id(memo), ()):
        if type(each) in (np.ndarray, np.recarray) and each.size and not each.dtype.hasobject:
            families[id(_owner(each))].append(each)
    slices = {key: new for family in families.values() if len(family) > 1 for key, new in _together(family)}
    return copy.deepcopy(original, shared | slices) if slices else twin


def _owner(array: NDArray[Any]) -> NDArray[Any]:
    return _owner(array.base) if isinstance(array.base, np.ndarray) else array


def _together(family: list[NDArray[Any]]) -> Iterable[tuple[int, NDArray[Any]]]:
    """For the id of each array, one that lies likewise in a copy of the memory that they all share."""
    owner = _owner(family[0])
    if owner.flags.forc:
        memory = owner.copy(order="K")
        for each in family:
            offset = each.ctypes.data - owner.ctypes.data
            yield (
                id(each),
                np.ndarray.__new__(
                    type(each), each.shape, each.dtype, memory.ravel("K"), offset, each.strides
                ),
            )
