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
_VALID_RANGE = {"valid_range": ("least", "most"), "valid_min": ("least",), "valid_max": ("most",)}
_REFERRING = (
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
    "geometry",
    "node_coordinates",
    "node_count",
    "part_node_count",
    "interior_ring",
)


def _attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """As JSON, with the types of NumPy's numbers. What JSON lacks becomes its text."""
    values = {}
    types = {}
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


def _with_valid_range_decoded(variable: xarray.Variable) -> xarray.Variable:
    """xarray unpacks scaled values, and leaves their valid range in the stored units."""
    scale = float(np.ravel(variable.encoding.get("scale_factor", 1))[0])
    offset = float(np.ravel(variable.encoding.get("add_offset", 0))[0])
    bounds = {name: np.asarray(variable.attrs[name]) for name in _VALID_RANGE if name in variable.attrs}
    is_stored_as_floats = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind == "f"
    stored = {
        name: bound for name, bound in bounds.items() if bound.dtype.kind in ("iuf" if is_stored_as_floats else "iu")
    }
    if variable.dtype.kind != "f" or not stored or (scale, offset) == (1, 0):
        return variable
    variable = variable.copy(deep=False)
    limits: dict[str, float] = {}
    for name, bound in stored.items():
        del variable.attrs[name]
        if variable.encoding.get("_Unsigned") == "true" and bound.dtype.kind == "i":
            bound = bound.astype(bound.dtype.str.replace("i", "u"))
        limits |= dict(zip(_VALID_RANGE[name], bound.ravel().astype(float), strict=False))
    # Half a step leaves room for the rounding of the values.
    margin = 0 if is_stored_as_floats else 0.5
    ends = (limits.get("least", -np.inf) - margin, limits.get("most", np.inf) + margin)
    for name, end in zip(("valid_min", "valid_max"), sorted(end * scale + offset for end in ends), strict=True):
        if np.isfinite(end):
            variable.attrs[name] = variable.dtype.type(end)
    return variable


def _with_references(variable: xarray.Variable) -> xarray.Variable:
    """`decode_coords="all"` moves the attributes that name other variables into the encoding."""
    moved = {name: variable.encoding[name] for name in _REFERRING if variable.encoding.get(name)}
    variable = variable.copy(deep=False)
    variable.attrs = moved | variable.attrs
    variable.encoding = {name: value for name, value in variable.encoding.items() if name not in moved}
    return variable


def _has_classes(variable: xarray.Variable) -> bool:
    """xarray turns integers that have a fill value into floats. They may be counts or classes all the same."""
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    is_scaled = np.any(variable.encoding.get("scale_factor", 1) != 1) or np.any(variable.encoding.get("add_offset", 0))
    return variable.dtype.kind == "f" and stored.kind in "iu" and not is_scaled


def _encoded(dataset: xarray.Dataset) -> tuple[dict[Hashable, xarray.Variable], dict[Any, Any]]:
    """By the CF conventions: times as numbers, and coordinates named in attributes. Other values are not read."""
    variables, attributes = xarray.conventions.encode_dataset_coordinates(dataset)
    times = {
        name: each.compute() for name, each in variables.items() if each.dtype.kind in "MmO" and not _is_text(each)
    }
    encoded = variables | xarray.conventions.cf_encoder(times, {})[0]
    return {name: _with_valid_range_decoded(_with_references(each)) for name, each in encoded.items()}, attributes


def _described(name: Hashable, variable: xarray.Variable, group: str = "") -> dict[str, Any]:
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
        "name": f"{group}/{name}".lstrip("/"),
        "shape": variable.shape,
        "dimensions": [str(dimension) for dimension in variable.dims],
        "kind": kind,
        "attributes": _attributes(variable.attrs),
        "was_integers": _has_classes(variable),
    }


def _group(dataset: xarray.Dataset, attributes: dict[Any, Any], group: str = "") -> dict[str, Any]:
    unlimited = dataset.encoding.get("unlimited_dims") or ()
    dimensions = [{"name": str(name), "len": n, "unlimited": name in unlimited} for name, n in dataset.sizes.items()]
    return {"name": group, "attributes": _attributes(attributes), "dimensions": dimensions}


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


def _groups(data: xarray.Dataset | xarray.DataTree) -> dict[str, xarray.Dataset]:
    """By their names. The top of a tree is the root, and has the coordinates that it inherits."""
    if not isinstance(data, xarray.DataTree):
        return {"": data}
    below = {node.relative_to(data): node.to_dataset(inherit=False) for node in data.subtree if node is not data}
    return {"": data.to_dataset(inherit=True), **below}


def data_set(data: xarray.Dataset | xarray.DataTree) -> SimpleNamespace:
    """What the extension module packs. Its numbers are read a block at a time."""
    outline: dict[str, list[Any]] = {"groups": [], "variables": []}
    numbers = {}
    strings = {}
    for group, dataset in _groups(data).items():
        variables, attributes = _encoded(dataset)
        outline["groups"].append(_group(dataset, attributes, group))
        for name, variable in variables.items():
            described = _described(name, variable, group)
            outline["variables"].append(described)
            if variable.dtype.kind in "biuf":
                numbers[described["name"]] = _numbers(variable)
            elif _is_text(variable):
                strings[described["name"]] = _strings(variable)
    return SimpleNamespace(outline=json.dumps(outline, default=str), numbers=numbers, strings=strings)


def _members(array: xarray.DataArray) -> list[tuple[str, bytes]]:
    name = "data" if array.name is None or array.name in array.coords else array.name
    dataset = array.to_dataset(name=name)
    variables, attributes = _encoded(dataset)
    described = [_described(name, variables.pop(name))]
    strings = {}
    members = []
    for other, variable in variables.items():
        if _is_text(variable):
            letters = "latin-1" if variable.dtype.kind == "S" else "utf-8"
            strings[str(other)] = [entry.decode(letters) for entry in _strings(variable)]
        else:
            values = _sources.plain(variable.values)
            saved = io.BytesIO()
            np.save(saved, values.astype(values.dtype.newbyteorder("<"), order="C"))
            members.append((f"labels_{len(described)}.npy", saved.getvalue()))
        described.append(_described(other, variable))
    index = {"groups": [_group(dataset, attributes)], "variables": described, "strings": strings}
    return [("labels.json", json.dumps(index, default=str).encode()), *members]


def members(array: xarray.DataArray) -> list[tuple[str, bytes]] | None:
    """The members of a result's file that hold an array's coordinates and attributes, if they can."""
    try:
        return _members(array)
    except (TypeError, ValueError, NotImplementedError) as error:
        _LOG.warning("the coordinates are not kept: %s", error)
        return None
