"""A result as xarray's objects."""

from __future__ import annotations

import io
import json
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.core import indexing

from . import _native

_LOG = logging.getLogger("smln")


class _Lazy(xarray.backends.BackendArray):
    """It computes the entries that are asked for, and no more."""

    def __init__(self, result: Any) -> None:
        self.result = result
        self.shape = result.shape
        self.dtype = result.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._compute)

    def _compute(self, key: tuple[Any, ...]) -> NDArray[Any]:
        picked = [np.arange(n)[item] for item, n in zip(key, self.shape, strict=True)]
        values: NDArray[Any] = self.result._native.at([np.ravel(indices).tolist() for indices in picked], None)
        return values.reshape([len(indices) for indices in picked if np.ndim(indices)])


def _attributes(stored: dict[str, Any]) -> dict[str, Any]:
    types = stored["types"]
    return {
        name: np.array(value, types[name])[()] if name in types else value for name, value in stored["values"].items()
    }


def _values(variable: dict[str, Any], strings: Sequence[str] | None, member: bytes) -> NDArray[Any]:
    if strings is None:
        return np.load(io.BytesIO(member))  # type: ignore[no-any-return]
    if variable["kind"] == "text":
        return np.array(strings, str).reshape(variable["shape"])
    letters = [text.encode("latin-1") for text in strings]
    return np.array(letters, f"S{variable['kind']['characters']}").reshape(variable["shape"])


def dimensions(result: Any) -> list[str]:
    names: list[str] = result.meta["source"]["axis_names"]
    return names if names and all(names) else [f"dim_{axis}" for axis in range(result.ndim)]


def encoded(result: Any) -> tuple[str, xarray.Dataset]:
    """The name of a result's variable, and its data set as a file would hold it."""
    native: _native.Tucker = result._native
    members = dict(native.members())
    source = result.meta["source"]
    data = indexing.LazilyIndexedArray(_Lazy(result))
    if not members:
        name = (source["variable"] or "data").rsplit("/")[-1]
        units = {"units": source["units"]} if source["units"] else {}
        return name, xarray.Dataset({name: xarray.Variable(dimensions(result), data, units)})
    index = json.loads(members["labels.json"])
    own, *others = index["variables"]
    variables = {own["name"]: xarray.Variable(dimensions(result), data, _attributes(own["attributes"]))}
    for at, other in enumerate(others, 1):
        values = _values(other, index["strings"].get(other["name"]), members.get(f"labels_{at}.npy", b""))
        names = other["dimensions"] or [f"{other['name']}_dim_{axis}" for axis in range(values.ndim)]
        variables[other["name"]] = xarray.Variable(names, values, _attributes(other["attributes"]))
    return own["name"], xarray.Dataset(variables, attrs=_attributes(index["groups"][0]["attributes"]))


def array(result: Any) -> xarray.DataArray:
    name, dataset = encoded(result)
    return xarray.decode_cf(dataset)[name]


def aligned(new: Any, result: Any, along: str) -> Any:
    """New slices with their coordinates in the result's order, on every axis but the one that they lie along."""
    known = array(result).indexes
    for name, theirs in new.indexes.items():
        if name == along or name not in new.dims or name not in known or len(theirs) != len(known[name]):
            continue
        ours = np.asarray(known[name])
        theirs = np.asarray(theirs)
        order = np.argsort(theirs, kind="stable")[np.argsort(np.argsort(ours, kind="stable"))]
        if _are_same(ours, theirs[order]):
            new = new.isel({name: order})
        elif (ours[0] < ours[-1]) != (theirs[0] < theirs[-1]):
            raise ValueError(f"the coordinate {name} of x is not the result's, and runs the other way; interpolate x")
        else:
            _LOG.warning("the coordinate %s of x is not the result's, so its values are taken by position", name)
    return new


def _are_same(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Whether coordinates agree, but for the rounding of single precision."""
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        return bool(np.allclose(ours, theirs, rtol=0, atol=1e-6 * np.nanmax(np.abs(ours)), equal_nan=True))
    return bool(np.array_equal(ours, theirs))


def factors(result: Any) -> xarray.Dataset:
    names = dimensions(result)
    labelled = array(result)
    stored = dict(zip(names, map(result._native.factor, range(result.ndim)), strict=True))
    patterns = {name: name if factor is None else f"{name}_pattern" for name, factor in stored.items()}
    variables = {
        f"{name}_factor": ((name, patterns[name]), factor) for name, factor in stored.items() if factor is not None
    }
    return xarray.Dataset({"core": (list(patterns.values()), result.core), **variables}, labelled.coords)
