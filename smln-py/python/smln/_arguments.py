"""Options checked and put in the form that the extension module takes."""

from __future__ import annotations

import json
import operator
from collections.abc import Iterable
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

Counts: TypeAlias = SupportsIndex | Iterable[SupportsIndex]


def count(name: str, value: SupportsIndex | None, least: int = 0) -> int | None:
    """A whole number from `least` up."""
    if value is None:
        return None
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} takes whole numbers, not {value!r}") from None
    if not least <= number < 2**64:
        raise ValueError(f"{name} is {number}; it must be from {least} to 2**64 - 1")
    return number


def counts(name: str, values: Counts | None, least: int = 0) -> list[int] | None:
    """A list of whole numbers, from one or several."""
    if values is None:
        return None
    several: Any = values if isinstance(values, Iterable) and getattr(values, "shape", None) != () else [values]
    listed = [count(name, value, least) for value in several]
    if None in listed:
        raise TypeError(f"{name} takes whole numbers, not None")
    return [number for number in listed if number is not None]


def open_ended(shape: Iterable[SupportsIndex | None] | None) -> list[int | None] | None:
    """A shape with None for the axis that -1 or None marks as growing."""
    return None if shape is None else [None if length in (None, -1) else count("shape", length) for length in shape]


def precision_name(precision: DTypeLike | None) -> str | None:
    if precision is None or (isinstance(precision, str) and precision in ("f32", "f64")):
        return precision
    try:
        return {"float32": "f32", "float64": "f64"}[np.dtype(precision).name]
    except (KeyError, TypeError):
        raise ValueError(f"unknown precision {precision!r}; choose from f32, f64") from None


def tolerance(tol: float | None) -> float | None:
    if tol is not None and not 0 < tol < 1:
        raise ValueError(f"tol is {tol}; it is a relative error, above 0 and below 1")
    return None if tol is None else float(tol)


def ranks(rank: Counts | None, tol: float | None, max_rank: Counts | None) -> list[int] | None:
    """The ranks, or with a tolerance their limits."""
    if rank is not None and (tol is not None or max_rank is not None):
        raise TypeError("give rank, or tol with or without max_rank, but not both")
    if max_rank is not None and tol is None:
        raise TypeError("max_rank limits the ranks that tol chooses; give tol too, or rank")
    return counts("rank", rank, 1) if tol is None else counts("max_rank", max_rank, 1)


def request(**options: Any) -> str:
    """The options as JSON. Those that tucker() and Sketch share are checked here."""
    for name in ("oversample", "skip", "order"):
        options[name] = counts(name, options[name])
    options.update(
        seed=count("seed", options["seed"]),
        threads=count("threads", options["threads"], 1),
        precision=precision_name(options["precision"]),
        memory=None if options["memory"] is None else str(options["memory"]),
        layout=options["layout"] and options["layout"].lower(),
        shape=open_ended(options["shape"]),
        paper=bool(options["paper"]),
    )
    return json.dumps({name: value for name, value in options.items() if value is not None})
