"""Computing with a Tucker form without expanding it: projections of new data, and sums along axes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: None stands for the identity.
Factors: TypeAlias = Sequence[Array | None]

# A fit around gaps stops once its residual has fallen this far, or after so many steps.
_RESIDUAL = 1e-6
_STEPS = 200
# Of the largest squared weight: what is added to every one, so that none is ruled out.
_LEAST_SHARE = 1e-7
_BLOCK_ENTRIES = 1 << 22


def product(tensor: Array, matrices: Factors) -> Array:
    """The tensor times a matrix along each axis. Those that shrink it most come first."""
    given = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
    for axis, matrix in sorted(given, key=lambda pair: pair[1].shape[0] / pair[1].shape[1]):
        tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
    return tensor


def _transposed(factors: Factors) -> Factors:
    return [None if factor is None else factor.T for factor in factors]


def project(slices: Array, core: Array, factors: Factors, axis: int) -> Array:
    """The weights of orthonormal factors that fit each slice along `axis` best, where it is not NaN.

    What the gaps leave open is chosen as near to the Tucker form's own slices as it can be.
    """
    along = factors[axis]
    factors = [None if other == axis else factor for other, factor in enumerate(factors)]
    known = ~np.isnan(slices)
    back = _transposed(factors)
    if known.all():
        return product(slices, back)
    only = [along if other == axis else None for other in range(core.ndim)]
    count = core.shape[axis] if along is None else len(along)
    weights = np.repeat(sums(core, only, (axis,)) / count, slices.shape[axis], axis)
    usual = np.square(core / (abs(core).max() or 1), dtype=float).sum(axis, keepdims=True) + _LEAST_SHARE

    def dot(a: Array, b: Array) -> Any:
        return np.sum(a * b, tuple(other for other in range(a.ndim) if other != axis), keepdims=True)

    # Conjugate gradients on the normal equations, for all slices at once. Each weight moves by its usual size.
    residual = product(np.where(known, slices - product(weights, factors), 0), back)
    direction = usual * residual
    square = dot(residual, direction)
    enough = _RESIDUAL**2 * (dot(weights, weights) + dot(residual, residual))
    for _ in range(_STEPS):
        if not (is_open := dot(residual, residual) > enough).any():
            break
        image = product(product(direction, factors) * known, back)
        step = np.divide(square, dot(direction, image), out=np.zeros_like(square), where=is_open)
        weights = weights + step * direction
        residual = residual - step * image
        square, before = dot(residual, usual * residual), square
        direction = usual * residual + np.divide(square, before, out=np.zeros_like(square), where=is_open) * direction
    return weights


class Mask:
    """Where data was missing. Slices along `axis` that miss the same entries share a pattern."""

    def __init__(self, shape: tuple[int, ...], is_along_last: bool, bits: bytes, index: Sequence[int]) -> None:
        self.axis = len(shape) - 1 if is_along_last else 0
        self._slice = tuple(1 if axis == self.axis else n for axis, n in enumerate(shape))
        self._bits = np.frombuffer(bits, np.uint8).reshape(-1, -(-math.prod(self._slice) // 8))
        self._index = np.asarray(index)

    def groups(self) -> Iterator[tuple[Array, Array]]:
        """Each pattern's slices, and what they have, as one slice."""
        for pattern in np.unique(self._index):
            bits = np.zeros(self._bits.shape[1], np.uint8) if pattern < 0 else self._bits[pattern]
            missing = np.unpackbits(bits, count=math.prod(self._slice), bitorder="little")
            yield (
                np.flatnonzero(self._index == pattern),
                missing.reshape(self._slice, order="F" if self.axis else "C") == 0,
            )

    def counts(self, axes: tuple[int, ...]) -> Array:
        """The entries that are not missing along some axes, which are kept with length 1."""
        if self.axis in axes:
            return np.asarray(sum(len(rows) * known.sum(axes, keepdims=True) for rows, known in self.groups()))
        by_pattern = np.concatenate([known.sum(axes, keepdims=True) for _, known in self.groups()], self.axis)
        return by_pattern.take(np.unique(self._index, return_inverse=True)[1], self.axis)


def sums(core: Array, factors: Factors, axes: tuple[int, ...]) -> Array:
    """Along some axes, which are kept with length 1."""
    whole = tuple(axis for axis in axes if factors[axis] is None)
    summed = [f.sum(0, float, keepdims=True) if f is not None and axis in axes else f for axis, f in enumerate(factors)]
    return product(core.sum(whole, float, keepdims=True) if whole else core, summed)


def _slices(core: Array, factors: Factors, axis: int, rows: Array) -> tuple[Array, Factors]:
    """The Tucker form of some slices."""
    if (factor := factors[axis]) is None:
        return core.take(rows, axis), factors
    return core, [*factors[:axis], factor[rows], *factors[axis + 1 :]]


def masked_sums(core: Array, factors: Factors, axes: tuple[int, ...], mask: Mask) -> Array:
    """The same over the entries that are not missing."""
    along = mask.axis
    if along in axes:
        # The slices of a pattern are summed first, so only one slice is formed for each.
        parts = (sums(*_slices(core, factors, along, rows), (along,)) * known for rows, known in mask.groups())
        return np.asarray(sum(part.sum(axes, keepdims=True) for part in parts))
    others = [None if axis == along else factor for axis, factor in enumerate(factors)]
    only = [factor if axis == along else None for axis, factor in enumerate(factors)]
    places = []
    parts_by_slice = []
    for rows, known in mask.groups():
        if len(axes) == core.ndim - 1:
            weights = (core * product(known.astype(float), _transposed(others))).sum(axes, keepdims=True)
            parts_by_slice.append(product(*_slices(weights, only, along, rows)))
        else:
            # A pattern does not separate by axis, so these sums need the values.
            for block in np.array_split(rows, min(len(rows), -(-len(rows) * known.size // _BLOCK_ENTRIES))):
                parts_by_slice.append(
                    (product(*_slices(core, factors, along, block)) * known).sum(axes, float, keepdims=True)
                )
        places.append(rows)
    return np.concatenate(parts_by_slice, along).take(np.argsort(np.concatenate(places)), along)
