"""A result's core and factors as NumPy arrays whose product is in the data's own units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# An axis that is kept whole and is longer than this gets a view for its identity, and no n² numbers.
_LONGEST_IDENTITY = 1000

#: A factor for each axis, or None for one that is kept whole.
Stored = list[NDArray[Any] | None]


class Normalization(NamedTuple):
    """Each slice along `axis` was stored as ``(x - mean) / scale``."""

    axis: int
    mean: NDArray[np.float64]
    scale: NDArray[np.float64]


def _identity(n: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    if n <= _LONGEST_IDENTITY:
        return np.eye(n, dtype=dtype)
    # Each row is a window on one list with a single 1 in its middle.
    line = np.zeros(2 * n - 1, dtype)
    line[n - 1] = 1
    return np.lib.stride_tricks.sliding_window_view(line, n)[::-1]


def with_identities(stored: Stored, shape: tuple[int, ...], dtype: np.dtype[Any]) -> list[NDArray[Any]]:
    """A matrix for every axis."""
    return [_identity(n, dtype) if factor is None else factor for factor, n in zip(stored, shape, strict=True)]


def are_views(stored: Stored, shape: tuple[int, ...]) -> list[bool]:
    """For each axis, whether its matrix is an identity that is too large to form."""
    return [factor is None and n > _LONGEST_IDENTITY for factor, n in zip(stored, shape, strict=True)]


def unnormalized(
    core: NDArray[Any], stored: Stored, shape: tuple[int, ...], normalization: Normalization | None
) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """A core and factors that have taken in the means and the scales."""
    dtype = core.dtype
    factors = with_identities(stored, shape, dtype)
    if normalization is None:
        return core, factors
    along = normalization.axis
    is_view = are_views(stored, shape)
    means: Any = 1
    if is_view[along]:
        broadcast = [-1 if axis == along else 1 for axis in range(len(shape))]
        core = core * normalization.scale.reshape(broadcast)
        means = normalization.mean.reshape(broadcast)
    else:
        factors[along] = factors[along] * normalization.scale[:, None]
    for axis, factor in enumerate(factors):
        if not is_view[axis]:
            column = normalization.mean if axis == along else np.ones(len(factor))
            factors[axis] = np.column_stack([factor, column]).astype(dtype)
    core = np.pad(core, [(0, int(not view)) for view in is_view])
    core[tuple(slice(None) if view else slice(-1, None) for view in is_view)] += means
    return core.astype(dtype, copy=False), factors


def means_and_scales(normalization: Normalization | None, slices: NDArray[Any]) -> tuple[Any, Any]:
    """Those that normalise these slices."""
    if normalization is None:
        return 0, 1
    along = normalization.axis
    if slices.shape[along] != len(normalization.mean):
        raise ValueError(f"each slice along axis {along} was normalised by itself, so new ones have no scale")
    broadcast = [-1 if axis == along else 1 for axis in range(slices.ndim)]
    return normalization.mean.reshape(broadcast), normalization.scale.reshape(broadcast)
