"""NumPy's indexing, for a tensor that computes boxes of index lists."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _expand(key: Any, shape: tuple[int, ...]) -> list[Any]:
    """The key's items, with each mask as arrays of indices."""
    items = [item if item is None or item is ... or isinstance(item, slice) else np.asarray(item) for item in key]

    def axes_taken(item: Any) -> int:
        if isinstance(item, np.ndarray) and item.dtype == bool:
            return item.ndim
        return int(item is not None and item is not ...)

    spare = len(shape) - sum(map(axes_taken, items))
    if spare < 0:
        raise IndexError(f"too many indices for a tensor of {len(shape)} axes")
    if sum(item is ... for item in items) > 1:
        raise IndexError("an index can only have a single ellipsis ('...')")
    expanded: list[Any] = []
    axis = 0
    for item in items if any(item is ... for item in items) else [*items, ...]:
        if item is ...:
            # An ellipsis of no axes still separates the arrays around it.
            expanded += [slice(None)] * spare or [...]
            axis += spare
        elif isinstance(item, np.ndarray) and item.dtype == bool:
            if not item.ndim or item.shape != shape[axis : axis + item.ndim]:
                raise IndexError(f"a mask of shape {item.shape} does not fit from axis {axis} of {shape}")
            expanded += item.nonzero()
        elif isinstance(item, np.ndarray):
            if item.size and item.dtype.kind not in "iu":
                raise IndexError(
                    "only integers, slices, ellipsis, None and integer or boolean arrays are valid indices"
                )
            outside = item[(item < -shape[axis]) | (item >= shape[axis])]
            if outside.size:
                raise IndexError(f"index {outside[0]} is out of bounds for axis {axis} with size {shape[axis]}")
            expanded.append(item.astype(np.intp) % shape[axis])
        else:
            expanded.append(item)
        axis += axes_taken(item)
    return expanded


def take(key: Any, shape: tuple[int, ...], box: Callable[[list[list[int]]], NDArray[Any]]) -> Any:
    """``tensor[key]``. The boxes hold what is asked for, and NumPy arranges it."""
    items = _expand(key if isinstance(key, tuple) else (key,), shape)
    places = [place for place, item in enumerate(items) if item is not None and item is not ...]
    lists: list[list[int]] = []
    arrays: dict[int, NDArray[Any]] = {}
    for axis, place in enumerate(places):
        if isinstance(items[place], slice):
            lists.append(list(range(shape[axis])[items[place]]))
            items[place] = slice(None)
        else:
            arrays[axis] = items[place]
            unique, inverse = np.unique(arrays[axis], return_inverse=True)
            lists.append(unique.tolist())
            items[place] = inverse.reshape(arrays[axis].shape)
    try:
        points = np.broadcast_arrays(*arrays.values())
    except ValueError as error:
        raise IndexError(str(error)) from None
    if points and np.prod([len(lists[axis]) for axis in arrays], dtype=float) > 64 * points[0].size:
        # Scattered points: the box around them would be far larger than they are.
        lead = next(iter(arrays))
        parts = []
        for point in zip(*(coordinates.flat for coordinates in points), strict=True):
            for axis, index in zip(arrays, point, strict=True):
                lists[axis] = [int(index)]
            parts.append(box(lists))
        for axis in arrays:
            items[places[axis]] = np.arange(len(parts)).reshape(points[0].shape) if axis == lead else 0
        values = np.concatenate(parts, lead)
    else:
        values = box(lists)
    return values[tuple(items)][()]
