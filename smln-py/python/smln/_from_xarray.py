"""xarray's data sets and labels, in the form that the extension module takes."""

from __future__ import annotations

import io
import json
import logging
from collections.abc import Hashable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray

from . import _sources

_LOG = logging.getLogger("smln")


def _attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """As JSON, with the types of NumPy's numbers. What JSON lacks becomes its text."""
    values, types = {}, {}
    for name, value in attributes.items():
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
            if value.dtype.kind != "U" and value.dtype.itemsize <= 8:
                types[str(name)] = value.dtype.name
            value = value.tolist()
        values[str(name)] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return {"values": values, "types": types}


def _is_text(variable: xarray.Variable) -> bool:
    if variable.dtype.kind != "O":
        return variable.dtype.kind in "SUT"
    return all(isinstance(entry, str) for entry in variable.values.flat)


def _encoded(dataset: xarray.Dataset) -> tuple[dict[Hashable, xarray.Variable], dict[Any, Any]]:
    """By the CF conventions: times as numbers, and coordinates named in attributes. Other values are not read."""
    variables, attributes = xarray.conventions.encode_dataset_coordinates(dataset)
    times = {
        name: each.compute() for name, each in variables.items() if each.dtype.kind in "MmO" and not _is_text(each)
    }
    return variables | xarray.conventions.cf_encoder(times, {})[0], attributes


def _described(name: Hashable, variable: xarray.Variable) -> dict[str, Any]:
    if "/" in str(name):
        raise ValueError(f"{name!r} cannot be the name of a variable, since a slash stands for a group; rename it")
    kind: Any
    if variable.dtype.kind in "biuf":
        kind = {"numbers": _sources.real_type(variable.dtype).name}
    elif variable.dtype.kind == "S":
        kind = {"characters": variable.dtype.itemsize}
    else:
        kind = "text" if _is_text(variable) else {"other": f"of type {variable.dtype}"}
    return {
        "name": str(name),
        "shape": variable.shape,
        "dimensions": [str(dimension) for dimension in variable.dims],
        "kind": kind,
        "attributes": _attributes(variable.attrs),
    }


def _outline(dataset: xarray.Dataset, variables: list[dict[str, Any]], attributes: dict[Any, Any]) -> dict[str, Any]:
    unlimited = dataset.encoding.get("unlimited_dims") or ()
    dimensions = [{"name": str(name), "len": n, "unlimited": name in unlimited} for name, n in dataset.sizes.items()]
    return {
        "groups": [{"name": "", "attributes": _attributes(attributes), "dimensions": dimensions}],
        "variables": variables,
    }


def _strings(variable: xarray.Variable) -> list[bytes]:
    if variable.dtype.kind == "S":
        return [bytes(entry).ljust(variable.dtype.itemsize, b"\0") for entry in variable.values.flat]
    return [str(entry).encode() for entry in variable.values.flat]


def _numbers(variable: xarray.Variable) -> SimpleNamespace:
    if not variable.ndim:
        return _sources.in_memory(_sources.plain(variable.values).reshape(1))
    preferred = variable.encoding.get("preferred_chunks", {})
    in_file = [np.max(preferred[name]) for name in variable.dims if name in preferred]
    return _sources.lazy(variable, in_file if variable.chunks is None else [max(1, *lens) for lens in variable.chunks])


def data_set(dataset: xarray.Dataset) -> SimpleNamespace:
    """What the extension module packs. Its numbers are read a block at a time."""
    variables, attributes = _encoded(dataset)
    outline = _outline(dataset, [_described(*pair) for pair in variables.items()], attributes)
    return SimpleNamespace(
        outline=json.dumps(outline, default=str),
        numbers=[(str(name), _numbers(each)) for name, each in variables.items() if each.dtype.kind in "biuf"],
        strings=[(str(name), _strings(each)) for name, each in variables.items() if _is_text(each)],
    )


def _members(array: xarray.DataArray) -> list[tuple[str, bytes]]:
    name = "data" if array.name is None or array.name in array.coords else array.name
    dataset = array.to_dataset(name=name)
    variables, attributes = _encoded(dataset)
    described, strings, members = [_described(name, variables.pop(name))], {}, []
    for other, variable in variables.items():
        if _is_text(variable):
            letters = "latin-1" if variable.dtype.kind == "S" else "utf-8"
            strings[str(other)] = [entry.decode(letters) for entry in _strings(variable)]
        else:
            values, saved = _sources.plain(variable.values), io.BytesIO()
            np.save(saved, values.astype(values.dtype.newbyteorder("<"), order="C"))
            members.append((f"labels_{len(described)}.npy", saved.getvalue()))
        described.append(_described(other, variable))
    index = _outline(dataset, described, attributes) | {"strings": strings}
    return [("labels.json", json.dumps(index, default=str).encode()), *members]


def members(array: xarray.DataArray) -> list[tuple[str, bytes]] | None:
    """The members of a result's file that hold an array's coordinates and attributes, if they can."""
    try:
        return _members(array)
    except (TypeError, ValueError, NotImplementedError) as error:
        _LOG.warning("the coordinates are not kept: %s", error)
        return None
