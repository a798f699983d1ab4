"""Storing arrays in few bytes, with a guaranteed error."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _native, _sources
from ._arguments import Ranks
from ._labels import labels_of
from ._progress import Progress, shown

_LOG = logging.getLogger("smln")


@dataclass(frozen=True)
class Packed:
    """A store as it is after :func:`pack`, earlier appends included. Its errors are measured, not estimated.

    For a data set they are the worst of any variable, and the shape, type and chunks are those of the largest.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    #: Relative to the data, in the Frobenius norm.
    exact_error: float
    #: The root mean square of the error, in the data's units.
    rmse: float
    #: The largest error of one entry.
    max_error: float
    #: The size of the store.
    file_bytes: int


def _on_cluster(array: Any) -> Callable[[bytes], bytes]:
    from ._dask import write_chunks

    return lambda writer: write_chunks(array, writer)


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or [])


def _was_packed(data: Any) -> bool:
    """Whether zarr-python or xarray has read some of it through our codec, and with an error."""
    if hasattr(data, "data_vars"):
        return any(_was_packed(array) for node in getattr(data, "subtree", [data]) for array in node.data_vars.values())
    codec = data.encoding.get("serializer") if _sources.is_xarray(data) else getattr(data, "serializer", None)
    if type(codec).__module__ != "smln._zarr":
        return False
    return any(getattr(codec, kind) for kind in ("tol", "rmse", "max_error", "max_relative_error"))


def _packed(path: Path, arrays: list[dict[str, Any]]) -> Packed:
    largest: Any = max(arrays, key=lambda array: math.prod(array["shape"]), default={"shape": (), "dtype": None})
    accuracies = [array["accuracy"] for array in arrays if "accuracy" in array]
    files = path.rglob("*") if path.is_dir() else [path]
    return Packed(
        path=path,
        shape=tuple(largest["shape"]),
        dtype=np.dtype(largest["dtype"]),
        chunks=tuple(largest.get("chunks", ())),
        exact_error=max((each["rmse"] and each["rmse"] / each["rms"] for each in accuracies), default=0.0),
        rmse=max((each["rmse"] for each in accuracies), default=0.0),
        max_error=max((each["max_error"] for each in accuracies), default=0.0),
        file_bytes=sum(file.stat().st_size for file in files if file.is_file()),
    )


def pack(
    data: Any,
    path: str | os.PathLike[str],
    *,
    tol: float | Mapping[str, float] | None = None,
    rmse: float | Mapping[str, float] | None = None,
    max_error: float | Mapping[str, float] | None = None,
    max_relative_error: float | Mapping[str, float] | None = None,
    append: bool = False,
    allow_gap: bool = False,
    chunks: Ranks | None = None,
    fill_value: float | None = None,
    var: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    unpack: bool = False,
    join: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress = False,
) -> Packed:
    """Read an array or a data set once, and store it as Zarr within an error. The options are those of ``smln pack``.

    Parameters
    ----------
    data
        Anything that :func:`tucker` takes, or an xarray Dataset or DataTree. Those become a group with all their
        variables, as a NetCDF, HDF5 or Zarr file does. A DataArray becomes one array, which keeps its coordinates for
        ``smln reconstruct``. Each worker of a Dask array writes its own chunks, so all must see `path`.
    path
        A folder, or one file if the name ends in ``.zip``. A store that is there is replaced once the new one is whole.
    tol, rmse, max_error
        One of them: the error relative to the data, its root mean square, or the error of every entry. It holds for
        the values as they come back, in each chunk and so for the whole. A mapping such as ``{"tas": 0.05}`` gives
        some variables their own, by their names, their group or a pattern such as ``"*/u"``. An append without any
        target takes the store's.
    max_relative_error
        Or the error of every entry as a share of itself, so that zeros and signs are exact. With `max_error` for the
        same variables, an entry may have the larger of the two.
    append, allow_gap
        Go on along the store's first axis or time, if there is a store, and do so even if time steps are missing.
    chunks
        The shape of a chunk, its first lengths, or a mapping by axis. By default a chunk has about 128 slices of
        an array, or a million entries of a variable.
    fill_value
        A value that stands for a missing one, as NaN does. Both come back exactly where they were.
    var, exclude
        The variables to take from a data set, with their coordinates, and those to leave out.
    unpack, join
        For paths only, as on the command line.
    threads, memory, progress
        As for :func:`tucker`.
    """
    targets = _arguments.targets(tol, rmse, max_error, max_relative_error, is_optional=bool(append))
    is_lossy = any(target != {"max_error": 0} for target in targets.values())
    fill_value = _arguments.fill_value(fill_value)
    variables = _names(var)
    packing: dict[str, Any] = {
        "target": targets.pop(None, None),
        "targets": list(targets.items()),
        "variables": variables,
        "excluded": _names(exclude),
        "append": bool(append),
        "allow_gap": bool(allow_gap),
    }
    if isinstance(chunks, Mapping):
        packing["chunks_by_axis"] = _arguments.by_axis("chunks", chunks, 1)
    else:
        packing["chunks"] = _arguments.counts("chunks", chunks, 1) or []
    if hasattr(data, "data_vars"):
        from ._from_xarray import data_set

        source = data_set(data)
    else:
        source = _sources.source(data, None, fill_value, _on_cluster, keeps_type=True)
    if not hasattr(source, "paths") and (join or unpack or (variables and not hasattr(data, "data_vars"))):
        raise TypeError("var, unpack and join can be given only with a path")
    options = {
        "threads": _arguments.count("threads", threads, 1),
        "memory": None if memory is None else str(memory),
        "fill_value": fill_value,
        "join": bool(join),
        "unpack": bool(unpack),
        "packing": packing,
    }
    request = json.dumps({name: value for name, value in options.items() if value is not None})
    with shown(progress) as show:
        if hasattr(data, "data_vars"):
            answer = _native.pack_data_set(source, path, request, show)
        else:
            answer = _native.pack(source, path, request, labels_of(data), show)
    outcome = json.loads(answer)
    if is_lossy and _was_packed(data):
        _LOG.warning(
            "the data was packed with an error before, and the two errors add; the result counts only the new one"
        )
    incomplete = [array["incomplete"] for array in outcome["arrays"] if array.get("incomplete")]
    for note in [*outcome["notes"], *incomplete]:
        _LOG.warning(note)
    return _packed(Path(outcome["path"] if incomplete else path), outcome["arrays"])


def encode(
    array: Any,
    *,
    tol: float | None = None,
    rmse: float | None = None,
    max_error: float | None = None,
    max_relative_error: float | None = None,
    fill_value: float | None = None,
    threads: int | None = None,
) -> bytes:
    """Code an array of any real type and 1 to 32 axes as bytes that :func:`decode` reads.

    The options are those of :func:`pack`. The whole array is held in memory, with up to 80 bytes of work for each
    entry, and MemoryError is raised if the machine lacks those. Masked entries come back as NaN.
    """
    target = _arguments.target(tol, rmse, max_error, max_relative_error)
    fill_value = _arguments.fill_value(fill_value)
    if isinstance(array, Iterator):
        # A generator may yield one buffer again and again.
        array = [_sources.plain(item).copy() for item in array]
    values = _sources.plain(array)
    values = values.astype(values.dtype.newbyteorder("<"), copy=False)
    fills = [] if fill_value is None else [fill_value]
    threads = _arguments.count("threads", threads, 1)
    return _native.encode(
        _sources.as_bytes(values), values.dtype.name, list(values.shape), fills, json.dumps(target), threads
    )


def decode(data: bytes | bytearray | memoryview, *, threads: int | None = None) -> NDArray[Any]:
    """The array that :func:`encode` coded, in its own type. Bytes that are damaged or cut raise ValueError."""
    coded = data if isinstance(data, bytes) else memoryview(data).tobytes()
    values, code, shape = _native.decode(coded, _arguments.count("threads", threads, 1))
    return values.view(f"<{code}").reshape(shape)
