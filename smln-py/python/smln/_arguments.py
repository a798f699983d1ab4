"""Options checked and put in the form that the extension module takes."""

from __future__ import annotations

import json
import operator
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

Counts: TypeAlias = SupportsIndex | Iterable[SupportsIndex]
Ranks: TypeAlias = Counts | Mapping[int, int]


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
    if isinstance(values, Mapping | Set):
        raise TypeError(f"{name} takes one number or a list of them in order, not a {type(values).__name__}")
    several: Any = values if isinstance(values, Iterable) and getattr(values, "shape", None) != () else [values]
    listed = [count(name, value, least) for value in several]
    if None in listed:
        raise TypeError(f"{name} takes whole numbers, not None")
    return [number for number in listed if number is not None]


def oversampling(value: Counts | str | None) -> list[int] | float | None:
    """Numbers of extra columns, or from text such as "2x" a multiple of the ranks."""
    if not isinstance(value, str):
        return counts("oversample", value)
    match = re.fullmatch(r"\s*(\d{1,9}\.?\d*|\.\d+)\s*[xX\u00d7]\s*", value)
    if not match:
        raise ValueError(f"oversample is {value!r}; give whole numbers, or a multiple of the ranks such as '2x'")
    return float(match[1])


def axis(name: str, value: SupportsIndex | None) -> int | None:
    """An axis, which counts from the end if it is negative. False is no axis."""
    if value is None or isinstance(value, bool | np.bool_):
        if value:
            raise TypeError(f"{name} takes the number of an axis, not True")
        return None
    number = count(name, value, -(2**31))
    return None if number is None else min(number, 2**31)


def axes(name: str, values: Counts | None) -> list[int] | None:
    """A list of axes, from one or several."""
    if not isinstance(values, Iterable) or getattr(values, "shape", None) == ():
        single: Any = values
        number = axis(name, single)
        return None if number is None else [number]
    listed = list(values)
    if isinstance(values, Mapping) or any(value is None or isinstance(value, bool | np.bool_) for value in listed):
        raise TypeError(f"{name} takes the numbers of axes, not {values!r}")
    return [axis(name, value) or 0 for value in listed]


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


def fill_value(value: float | None) -> float | None:
    """NaN needs no naming."""
    if value is not None and np.isinf(value):
        raise ValueError("fill_value must be finite; put NaN in place of infinities")
    return None if value is None or np.isnan(value) else float(value)


def ranks(rank: Ranks | None, tol: float | None, max_rank: Ranks | None) -> list[int] | dict[int, int] | None:
    """The ranks, or with a tolerance their limits: in order, or by axis."""
    if rank is not None and (tol is not None or max_rank is not None):
        raise TypeError("give rank, or tol with or without max_rank, but not both")
    if max_rank is not None and tol is None:
        raise TypeError("max_rank limits the ranks that tol chooses; give tol too, or rank")
    name, given = ("rank", rank) if tol is None else ("max_rank", max_rank)
    if isinstance(given, Mapping):
        return dict(zip(axes(name, list(given)) or [], counts(name, list(given.values()), 1) or [], strict=True))
    return counts(name, given, 1)


def request(**options: Any) -> str:
    """The options as JSON. Those that tucker() and Sketch share are checked here."""
    if isinstance(options["rank"], dict):
        options["rank_by_axis"] = list(options.pop("rank").items())
    for name in ("skip", "order"):
        options[f"{name}_axes"] = axes(name, options.pop(name))
    options.update(
        oversample=oversampling(options["oversample"]),
        seed=count("seed", options["seed"]),
        threads=count("threads", options["threads"], 1),
        precision=precision_name(options["precision"]),
        memory=None if options["memory"] is None else str(options["memory"]),
        layout=options["layout"] and options["layout"].lower(),
        shape=open_ended(options["shape"]),
        paper=bool(options["paper"]),
    )
    return json.dumps({name: value for name, value in options.items() if value is not None})
