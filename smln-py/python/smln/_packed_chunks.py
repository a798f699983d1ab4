"""What a store that :func:`pack` wrote says of its chunks, for the codec, which is handed only one at a time."""

from __future__ import annotations

import json
from typing import Any

from zarr.core.buffer import default_buffer_prototype
from zarr.storage import StorePath

from . import _native


async def _read(chunk: StorePath, *parts: str) -> dict[str, Any]:
    """A file of the chunk's store, if it is a JSON object."""
    stored = await chunk.store.get("/".join(parts), default_buffer_prototype())
    try:
        found = None if stored is None else json.loads(stored.to_bytes())
    except ValueError:
        found = None
    return found if isinstance(found, dict) else {}


async def _is_listed(chunk: StorePath, folder: list[str]) -> bool:
    """Whether the consolidated metadata of a group above has the array."""
    for depth in range(len(folder)):
        group = await _read(chunk, *folder[:depth], "zarr.json")
        if "/".join(folder[depth:]) in (group.get("consolidated_metadata") or {}).get("metadata", {}):
            return True
    return False


async def _noted(chunk: StorePath, folder: list[str], array: dict[str, Any]) -> Any:
    """An array's description: in its attributes, beside them, or else only in the root's, as release 0.2 has it."""
    own = array.get("attributes", {}).get("smln") or (await _read(chunk, *folder, "smln.json")).get("packed")
    if own:
        return own
    for depth in range(len(folder)):
        group = await _read(chunk, *folder[:depth], "zarr.json")
        for variable in group.get("attributes", {}).get("_nc_smln", {}).get("variables", []):
            if variable.get("name") == "/".join(folder[depth:]):
                return variable.get("packed")
    return None


def _place(chunk: Any, axes: int) -> tuple[list[str], list[int]] | None:
    """The folder of a chunk's array and the chunk's index, if it is a file of its own with the usual kind of name."""
    parts = chunk.path.split("/") if isinstance(chunk, StorePath) else []
    folder = parts[: -axes - 1]
    key = parts[-axes - 1 :]
    is_usual = len(key) == axes + 1 and key[0] == "c" and all(map(str.isdigit, key[1:]))
    return (folder, list(map(int, key[1:]))) if is_usual else None


async def held_shape(chunk: Any, shape: tuple[int, ...]) -> list[int] | None:
    """The shape of the part of a chunk that lies within its array, if that can be told."""
    if (place := _place(chunk, len(shape))) is None:
        return None
    folder, index = place
    whole = (await _read(chunk, *folder, "zarr.json")).get("shape", [])
    return [min(own, length - at * own) for own, length, at in zip(shape, whole, index, strict=False)] or None


async def required(chunk: Any, axes: int) -> list[int] | None:
    """The lengths up to which a chunk must have values. It is None if the chunk need not exist."""
    if (place := _place(chunk, axes)) is None:
        return None
    folder, index = place
    array = await _read(chunk, *folder, "zarr.json")
    if not array and await _is_listed(chunk, folder):
        # The array's whole folder is lost.
        return [1] * axes
    noted = await _noted(chunk, folder, array)
    return _native.Chunks.required(json.dumps(noted), json.dumps(array), index) if noted else None
