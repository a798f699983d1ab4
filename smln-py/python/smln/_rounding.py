"""Sums and entrywise products of results, rounded as they go."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _sources
from ._arguments import Ranks
from ._result import Tucker, announce, goal_of, operand


def add(
    terms: Iterable[Tucker], weights: ArrayLike | None = None, *, rank: Ranks | None = None, tol: float | None = None
) -> Tucker:
    """The weighted sum of results, rounded to `rank` or within the relative error `tol`.

    It works on the terms' factors, and forms neither a term nor the whole core of the sum. The result's ``error`` is
    its distance to the exact sum, and says nothing of the terms' own errors.

    Raises
    ------
    ToleranceError
        If the terms cancel so nearly that their own rounding is above `tol`. It carries the result.
    """
    if isinstance(terms, Tucker):
        raise TypeError("terms takes a list of results, not one")
    listed = list(terms)
    natives = [operand("each term", term) for term in listed]
    if not listed:
        raise ValueError("a sum needs at least one term")
    numbers = np.ones(len(listed)) if weights is None else _sources.plain(weights)
    if numbers.shape != (len(listed),):
        raise ValueError(f"weights has shape {numbers.shape}; give one number for each of the {len(listed)} terms")
    return announce(_native.add(natives, numbers.astype(float).tolist(), goal_of(listed[0], rank, tol)))


def multiply(a: Tucker, b: Tucker, *, rank: Ranks | None = None, tol: float | None = None) -> Tucker:
    """The entrywise product of two results, rounded to `rank` or within the relative error `tol`.

    Neither the product nor its whole core is formed. For `tol`, the exact error may take a pass through all the
    entries, a block at a time. The result's ``error`` is its distance to the exact product.
    """
    return announce(_native.multiply(operand("a", a), operand("b", b), goal_of(a, rank, tol)))
