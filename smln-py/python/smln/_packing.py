"""Storing arrays in few bytes, with a guaranteed error."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _native, _sources
from ._arguments import Counts
from ._progress import Progress, shown

_LOG = logging.getLogger("smln")


@dataclass(frozen=True)
class Packed:
    """A store as it is after :func:`pack`, earlier appends included. Its errors are measured, not estimated."""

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


def _target(tol: float | None, rmse: float | None, max_error: float | None) -> dict[str, float]:
    given = {"tol": _arguments.tolerance(tol), "rmse": rmse, "max_error": max_error}
    target = {name: float(value) for name, value in given.items() if value is not None}
    if len(target) != 1:
        raise TypeError("give one of tol, rmse and max_error")
    for name, value in target.items():
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} is {value}; it must be finite and at least 0")
    return target


def _on_cluster(array: Any) -> Callable[[bytes], bytes]:
    from ._dask import write_chunks

    return lambda writer: write_chunks(array, writer)


def _packed(path: Path, store: dict[str, Any]) -> Packed:
    accuracy = store["accuracy"]
    files = path.rglob("*") if path.is_dir() else [path]
    return Packed(
        path=path,
        shape=tuple(store["shape"]),
        dtype=np.dtype(store["dtype"]),
        chunks=tuple(store["chunks"]),
        exact_error=accuracy["rmse"] and accuracy["rmse"] / accuracy["rms"],
        rmse=accuracy["rmse"],
        max_error=accuracy["max_error"],
        file_bytes=sum(file.stat().st_size for file in files if file.is_file()),
    )


def pack(
    data: Any,
    path: str | os.PathLike[str],
    *,
    tol: float | None = None,
    rmse: float | None = None,
    max_error: float | None = None,
    append: bool = False,
    chunks: Counts | None = None,
    fill_value: float | None = None,
    var: str | None = None,
    join: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress = False,
) -> Packed:
    """Read an array once, and store it as Zarr within an error. The options are those of ``smln pack``.

    Parameters
    ----------
    data
        Anything that :func:`tucker` takes. Each worker of a Dask array writes its own chunks, so all must see `path`.
    path
        A folder, or one file if the name ends in ``.zip``. A store that is there is replaced once the new one is whole.
    tol, rmse, max_error
        One of them: the error relative to the data, its root mean square, or the error of every entry. It holds for
        the values as they come back, in each chunk and so for the whole.
    append
        Go on along the first axis of the store, if there is one.
    chunks
        The shape of a chunk, or its first lengths. By default a chunk has about 128 slices.
    fill_value
        A value that stands for a missing one, as NaN does. Both come back exactly where they were.
    var, join
        For paths only, as on the command line.
    threads, memory, progress
        As for :func:`tucker`.
    """
    packing = {
        "target": _target(tol, rmse, max_error),
        "append": bool(append),
        "chunks": _arguments.counts("chunks", chunks, 1) or [],
    }
    fill_value = _arguments.fill_value(fill_value)
    source = _sources.source(data, None, fill_value, _on_cluster, keeps_type=True)
    if not hasattr(source, "paths") and (var is not None or join):
        raise TypeError("var and join can be given only with a path")
    options = {
        "threads": _arguments.count("threads", threads, 1),
        "memory": None if memory is None else str(memory),
        "fill_value": fill_value,
        "var": var,
        "join": bool(join),
    }
    request = json.dumps({name: value for name, value in options.items() if value is not None})
    with shown(progress) as show:
        outcome = json.loads(_native.pack(source, path, json.dumps(packing), request, show))
    incomplete = outcome["store"]["incomplete"]
    for note in [*outcome["notes"], *filter(None, [incomplete])]:
        _LOG.warning(note)
    return _packed(Path(outcome["path"] if incomplete else path), outcome["store"])


def encode(
    array: Any,
    *,
    tol: float | None = None,
    rmse: float | None = None,
    max_error: float | None = None,
    fill_value: float | None = None,
    threads: int | None = None,
) -> bytes:
    """Code an array of any real type and 1 to 32 axes as bytes that :func:`decode` reads.

    The options are those of :func:`pack`. The whole array is held in memory, with up to 50 bytes of work for each
    entry. Masked entries come back as NaN.
    """
    target, fill_value = _target(tol, rmse, max_error), _arguments.fill_value(fill_value)
    values = _sources.plain(list(array) if isinstance(array, Iterator) else array)
    values = values.astype(values.dtype.newbyteorder("<"), copy=False)
    layout = values.dtype.name, list(values.shape)
    fills = [] if fill_value is None else [fill_value]
    threads = _arguments.count("threads", threads, 1)
    return _native.encode(_sources.as_bytes(values), layout, fills, json.dumps(target), threads)


def decode(data: bytes | bytearray | memoryview, *, threads: int | None = None) -> NDArray[Any]:
    """The array that :func:`encode` coded, in its own type. Bytes that are damaged or cut raise ValueError."""
    coded = data if isinstance(data, bytes) else memoryview(data).tobytes()
    values, code, shape = _native.decode(coded, _arguments.count("threads", threads, 1))
    return values.view(f"<{code}").reshape(shape)
