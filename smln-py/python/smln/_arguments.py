"""Options checked and put in the form that the extension module takes."""

from __future__ import annotations

import json
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

Counts: TypeAlias = SupportsIndex | Iterable[SupportsIndex]
Axis: TypeAlias = SupportsIndex | str
Axes: TypeAlias = Axis | Iterable[Axis]
Ranks: TypeAlias = Counts | Mapping[int, int] | Mapping[str, int] | Mapping[int | str, int]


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
    is_list = isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "shape", None) != ()
    several: Any = values if is_list else [values]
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


def axis(name: str, value: Axis | None) -> int | str | None:
    """An axis's name, or its number, which counts from the end if it is negative. False is no axis."""
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, bool | np.bool_):
        if value:
            raise TypeError(f"{name} takes the number of an axis or its name, not True")
        return None
    number = count(name, value, -(2**31))
    return None if number is None else min(number, 2**31)


def axes(name: str, values: Axes | None) -> list[int | str] | None:
    """A list of axes, from one or several."""
    if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "shape", None) == ():
        single: Any = values
        found = axis(name, single)
        return None if found is None else [found]
    listed = list(values)
    if isinstance(values, Mapping) or any(value is None or isinstance(value, bool | np.bool_) for value in listed):
        raise TypeError(f"{name} takes the numbers of axes or their names, not {values!r}")
    return [axis(name, value) or 0 for value in listed]


def by_axis(name: str, values: Mapping[Any, Any], least: int) -> list[tuple[int | str, int]]:
    """Whole numbers for some axes."""
    return list(zip(axes(name, list(values)) or [], counts(name, list(values.values()), least) or [], strict=True))


def place(given: Axis, ndim: int, names: Sequence[str]) -> int:
    """The number of an axis of an array that is at hand."""
    if isinstance(given, str):
        if given not in names:
            known = f"the axes are {', '.join(names)}" if names else "the axes have no names"
            raise ValueError(f"there is no axis named {given!r}; {known}")
        return names.index(given)
    if not -ndim <= operator.index(given) < ndim:
        raise IndexError(f"there is no axis {given}; the axes are 0 to {ndim - 1}")
    return operator.index(given) % ndim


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


def ranks(rank: Ranks | None, tol: float | None, max_rank: Ranks | None) -> list[int] | dict[int | str, int] | None:
    """The ranks, or with a tolerance their limits: in order, or by axis."""
    if rank is not None and (tol is not None or max_rank is not None):
        raise TypeError("give rank, or tol with or without max_rank, but not both")
    if max_rank is not None and tol is None:
        raise TypeError("max_rank limits the ranks that tol chooses; give tol too, or rank")
    name, given = ("rank", rank) if tol is None else ("max_rank", max_rank)
    if isinstance(given, Mapping):
        return dict(by_axis(name, given, 1))
    return counts(name, given, 1)


def request(**options: Any) -> str:
    """The options as JSON. Those that tucker() and Sketch share are checked here."""
    of_axes: dict[str, Any] = {name: axes(name, options.pop(name)) for name in ("skip", "order")}
    of_axes["normalize"] = axis("normalize", options.pop("normalize", None))
    for name in ("rank", "oversample"):
        if isinstance(options[name], Mapping):
            of_axes[name] = by_axis(name, options[name], 0)
            options[name] = None
    options.update(
        by_axis=of_axes,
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


_ONE_TARGET = "give one of tol, rmse and max_error, or max_relative_error with or without max_error"


def targets(
    tol: Any, rmse: Any, max_error: Any, max_relative_error: Any, is_optional: bool = False
) -> dict[str | None, dict[str, float]]:
    """The errors to stay within, by the names of variables. That for all others is under None."""
    found: dict[str | None, dict[str, float]] = {}
    kinds = {"tol": tol, "rmse": rmse, "max_error": max_error, "max_relative_error": max_relative_error}
    for kind, given in kinds.items():
        for name, value in given.items() if isinstance(given, Mapping) else [] if given is None else [(None, given)]:
            if name in found and (kind != "max_relative_error" or "max_error" not in found[name]):
                raise TypeError(_ONE_TARGET + (f" for {name}" if name else ""))
            if kind == "tol":
                tolerance(value)
            if kind == "max_relative_error" and not 0 <= value < 1:
                raise ValueError(f"{kind} is {value}; it must be at least 0 and below 1")
            if not 0 <= value < math.inf:
                raise ValueError(f"{kind} is {value}; it must be finite and at least 0")
            if kind == "max_relative_error" and value == 0:
                found.setdefault(name, {"max_error": 0.0})
            else:
                found.setdefault(name, {})[kind] = float(value)
    if not found and not is_optional:
        raise TypeError(_ONE_TARGET)
    return found


def target(
    tol: float | None, rmse: float | None, max_error: float | None, max_relative_error: float | None
) -> dict[str, float]:
    """The one error to stay within."""
    found = targets(tol, rmse, max_error, max_relative_error)
    if list(found) != [None]:
        raise TypeError("one array takes one target, without names")
    return found[None]
