"""Making and loading Tucker results."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from . import _arguments, _native, _sources
from ._arguments import Axes, Axis, Ranks
from ._labels import labels_of
from ._progress import Progress, shown
from ._result import Tucker, announce


def _on_cluster(array: Any) -> Callable[[bytes], bytes]:
    from ._dask import run_pass

    return lambda task: run_pass(array, task)


def tucker(
    x: Any,
    rank: Ranks | None = None,
    *,
    tol: float | None = None,
    max_rank: Ranks | None = None,
    seed: int = 0,
    passes: int | None = None,
    oversample: Ranks | str | None = None,
    skip: Axes | None = None,
    order: Axes | None = None,
    maps: Literal["sparse", "adaptive", "gaussian", "khatri-rao"] | None = None,
    method: Literal["smln", "mln"] = "smln",
    paper: bool = False,
    precision: DTypeLike | None = None,
    backend: Literal["faer"] = "faer",
    threads: int | None = None,
    memory: int | str | None = None,
    normalize: Axis | None = None,
    missing: Literal["mask", "error"] = "mask",
    progress: Progress = False,
    checkpoint: str | os.PathLike[str] | None = None,
    var: str | None = None,
    join: bool = False,
    shape: Sequence[int | None] | None = None,
    dtype: DTypeLike | None = None,
    layout: Literal["c", "f"] | None = None,
    offset: int = 0,
    index_base: Literal[0, 1] | None = None,
    unpack: bool = False,
    no_unpack: bool = False,
    fill_value: float | None = None,
) -> Tucker:
    """Compress a tensor into Tucker form. The options are those of ``smln compress``.

    Parameters
    ----------
    x
        A NumPy array of any real type and strides; an h5py, Zarr, netCDF4 or xarray array, read a
        block at a time; a Dask array, sketched where its chunks lie; an iterable of slices along a
        new first axis; :class:`Entries` or a SciPy, pydata or pyttb sparse array; a path, or a list
        of paths.
    rank
        The rank of each axis, or one for all. A mapping such as ``{"time": 10, -1: 5}`` gives ranks
        by axis, and keeps the other axes whole. Here and below, an axis is its name in the source or its
        number, and a negative one counts from the end.
    tol, max_rank
        In place of `rank`: the relative error to reach, and limits on the ranks. It is a guarantee: by
        the exact error if `x` can be read again, and by ``error_bound`` for an iterator or with ``passes=1``.
        One pass has only an estimate for sparse data, for Dask, or with an option that shapes the sketch.
    seed
        The seed of the random maps.
    passes
        How often to read `x`. A second pass gives a smaller error, and an exact one. With missing values,
        further passes fit the entries that exist, and :meth:`Tucker.filled` then gives the gaps.
    oversample
        How much wider than the rank to sketch: numbers, or a multiple of each rank. ``"2x"`` brings one
        pass within a few percent of ST-HOSVD's error, and takes more time and memory.
    maps
        ``"adaptive"`` learns the maps from the data, which brings one pass within a few percent of ST-HOSVD's
        error. It needs dense data that is not a Dask array. The others are random, and the default is ``"sparse"``.
    skip, order, method, paper
        Axes to keep whole; the order of the axes; sequential or not; and whether to run the method exactly
        as published.
    precision
        ``"f32"`` or ``"f64"``. By default f32 if that holds `x` exactly.
    backend, threads, memory
        The package has faer alone. By default it uses all cores, and half of the machine's memory
        at most; a limit is in bytes or as ``"2G"``.
    normalize
        Centre and scale each slice along this axis. Errors are then in normalised units.
    missing
        ``"mask"`` fills in NaN and masked entries and gives them back as NaN; ``"error"`` refuses them.
    fill_value
        A value of `x` that stands for a missing one, such as 1e20.
    progress
        True prints progress on standard error. A function is called with the number of the pass,
        the entries done, and their total or None.
    checkpoint, var, join, shape, dtype, layout, offset, index_base, unpack, no_unpack
        For paths only, as on the command line.

    Raises
    ------
    ToleranceError
        If `tol` is out of reach. It carries the best result.
    """
    if rank is None and tol is None:
        raise TypeError("give rank or tol")
    if backend != "faer":
        raise ValueError(f"unknown backend {backend!r}; the Python package has faer alone")
    fill_value = _arguments.fill_value(fill_value)
    data = _sources.source(x, shape, fill_value, _on_cluster)
    for_files = {
        "checkpoint": None if checkpoint is None else os.fspath(checkpoint),
        "var": var,
        "join": bool(join) or None,
        "dtype": None if dtype is None else np.dtype(dtype).str,
        "layout": layout,
        "offset": _arguments.count("offset", offset) or None,
        "index_base": _arguments.count("index_base", index_base),
        "unpack": bool(unpack) or None,
        "no_unpack": bool(no_unpack) or None,
        "shape": None if hasattr(data, "indices") else shape,
    }
    if not hasattr(data, "paths") and (given := [name for name, value in for_files.items() if value is not None]):
        raise TypeError(f"{', '.join(given)} can be given only with a path")
    request = _arguments.request(
        rank=_arguments.ranks(rank, tol, max_rank),
        tol=_arguments.tolerance(tol),
        seed=seed,
        passes=_arguments.count("passes", passes, 1),
        oversample=oversample,
        skip=skip,
        order=order,
        maps=maps,
        method=method,
        paper=paper,
        precision=precision,
        threads=threads,
        memory=memory,
        normalize=normalize,
        fill_value=fill_value,
        missing=missing,
        **for_files,
    )
    with shown(progress) as show:
        native = _native.compress(data, request, labels_of(x), show)
    return announce(native)


def load(path: str | os.PathLike[str]) -> Tucker:
    """Load a result, saved here or by the command. For a sketch, use :meth:`Sketch.load`."""
    if _native.is_sketch(path):
        raise ValueError(f"{os.fspath(path)} is a sketch, not a result; load it with smln.Sketch.load")
    return Tucker(_native.Tucker.load(path))
