"""Python's many kinds of array as the few that the extension module reads."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import counts

OnCluster: TypeAlias = Callable[[Any], Callable[[bytes], bytes]]


class Entries(NamedTuple):
    """A sparse tensor: `indices` has a row for each of the `values`, and repeats add up."""

    indices: ArrayLike
    values: ArrayLike
    shape: Sequence[int]


def real_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type that values of this type are read in."""
    if dtype.kind not in "biuf":
        kind = {"c": "complex", "V": "structured"}.get(dtype.kind, f"of type {dtype}")
        raise TypeError(f"the array is {kind}; only real numbers can be compressed")
    return np.dtype(np.float64) if dtype.itemsize > 8 else dtype


def _may_be_masked(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and not np.isscalar(values[0]) and any(map(_may_be_masked, values))
    return isinstance(values, np.ma.MaskedArray) or hasattr(values, "set_auto_mask")


def _cast(values: NDArray[Any], dtype: np.dtype[Any], what: str) -> NDArray[Any]:
    """Values in the type that the first ones had, if that holds them."""
    if not np.can_cast(values.dtype, dtype):
        raise TypeError(
            f"{what} is {values.dtype} or masked, which the first's {dtype} does not hold; give floats from the start"
        )
    return values.astype(dtype, copy=False)


def plain(values: Any) -> NDArray[Any]:
    """A NumPy array of real numbers, with NaN for what is masked."""
    if isinstance(values, list | tuple) and values and any(map(_may_be_masked, values)):
        return np.stack([plain(item) for item in values])
    # netCDF4's variables give masked arrays, which `asarray` would strip.
    values = np.asanyarray(values.todense() if hasattr(values, "todense") else values)
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(np.result_type(real_type(values.dtype), np.float32)), np.nan))
    array = np.asarray(values)
    return array.astype(real_type(array.dtype), copy=False)


def index_rows(indices: ArrayLike, axes: int, count: int) -> NDArray[np.uintp]:
    """Sparse indices, checked and laid end to end."""
    rows = np.asarray(indices) if count else np.zeros((0, axes), int)
    if rows.dtype.kind not in "iu":
        raise TypeError(f"indices must be whole numbers, not {rows.dtype}")
    if rows.shape != (count, axes):
        raise ValueError(f"{count} values on {axes} axes need indices of shape {(count, axes)}, not {rows.shape}")
    if count and rows.min() < 0:
        raise IndexError(f"index {rows.min()} is negative; sparse indices count from 0")
    return np.ascontiguousarray(rows, np.uintp).reshape(-1)


def about(shape: Iterable[int], dtype: np.dtype[Any], **facts: Any) -> str:
    known = {"shape": [int(length) for length in shape], "dtype": real_type(dtype).str}
    return json.dumps({"layout": "c", "chunk": None, "once": False, "labels": {}, **known, **facts})


def as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def in_memory(array: NDArray[Any], **facts: Any) -> SimpleNamespace:
    """An array as bytes in C order, copied only if it is not contiguous."""
    return SimpleNamespace(about=about(array.shape, array.dtype, **facts), buffer=as_bytes(array))


def _box(start: list[int], shape: list[int]) -> tuple[slice, ...]:
    return tuple(slice(first, first + length) for first, length in zip(start, shape, strict=True))


def lazy(array: Any, chunk: Any, **facts: Any) -> SimpleNamespace:
    """Anything with a shape that slices as NumPy's arrays do. In Fortran layout it is given transposed."""
    # Reading can change the type, as netCDF4's unpacking does.
    dtype = plain(array[(slice(0, 1),) * len(array.shape)]).dtype if len(array.shape) else real_type(array.dtype)
    if _may_be_masked(array):
        dtype = np.result_type(dtype, np.float32)
    shape = array.shape[::-1] if facts.get("layout") == "fortran" else array.shape
    regular = isinstance(chunk, tuple | list) and len(chunk) == len(shape)

    def read(start: list[int], lens: list[int]) -> NDArray[np.uint8]:
        return as_bytes(_cast(plain(array[_box(start, lens)]), dtype, f"the part at {start}"))

    return SimpleNamespace(
        about=about(shape, dtype, chunk=list(map(int, chunk)) if regular else None, **facts), read=read
    )


def _numpy(array: NDArray[Any], **facts: Any) -> SimpleNamespace:
    usable = not isinstance(array, np.ma.MaskedArray) and real_type(array.dtype) == array.dtype
    if usable and array.flags.c_contiguous:
        return in_memory(np.asarray(array), **facts)
    if usable and array.flags.f_contiguous:
        return SimpleNamespace(
            about=about(array.shape, array.dtype, layout="fortran", **facts), buffer=as_bytes(array.T)
        )
    if array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1]):
        return lazy(array.T, None, layout="fortran", **facts)
    return lazy(array, None, **facts)


def _slices(slices: Iterable[Any], keeps_type: bool) -> SimpleNamespace:
    """Slices along a new first axis. A list or a tuple can be read again, and anything else once."""
    stream = iter(slices)
    first = [plain(item) for item in itertools.islice(stream, 1)]
    if not first:
        raise ValueError("the array is empty: there are no slices")
    shape, dtype = first[0].shape, first[0].dtype
    listed = slices if isinstance(slices, list | tuple) else None
    labels = {}
    if listed is not None:
        dtype = np.result_type(*{plain(item).dtype for item in listed})
    elif dtype.kind in "iu" and dtype != np.uint8 and not keeps_type:
        # A later slice may be masked. Only unsigned bytes are summed faster than floats, so they stay.
        labels = {"dtype": dtype.name}
        dtype = np.result_type(dtype, np.float32)
    rest = itertools.chain(first, stream)
    raised: list[BaseException] = []

    def read(start: list[int], lens: list[int]) -> NDArray[np.uint8]:
        if raised:
            raise raised.pop()
        items: Iterator[Any] = rest if listed is None else iter(listed[start[0] : start[0] + lens[0]])
        block = np.empty(lens, dtype)
        count = 0
        try:
            for item in map(plain, itertools.islice(items, lens[0])):
                if item.shape != shape:
                    raise ValueError(f"slice {start[0] + count} has shape {item.shape}, but the first has {shape}")
                block[count] = _cast(item, dtype, f"slice {start[0] + count}")
                count += 1
        except BaseException as error:
            if listed is not None or not count:
                raise
            # These slices will not come again, so they go first.
            raised.append(error)
        return as_bytes(block[:count])

    length = 0 if listed is None else len(listed)
    facts = {"chunk": [1, *shape], "once": listed is None, "labels": labels}
    return SimpleNamespace(about=about((length, *shape), dtype, **facts), read=read)


def _entries(x: Any, shape: Any) -> Entries | None:
    """The entries of SciPy's, pydata's and pyttb's sparse types, or of an (indices, values, shape) tuple."""
    if isinstance(x, Entries):
        return x
    if hasattr(x, "tocoo"):
        x = x.tocoo()
        return Entries(np.transpose(x.coords if hasattr(x, "coords") else (x.row, x.col)), x.data, x.shape)
    if hasattr(x, "coords") and hasattr(x, "nnz"):
        if x.fill_value != 0:
            raise ValueError("a sparse array's fill value must be 0")
        return Entries(x.coords.T, x.data, x.shape)
    if hasattr(x, "subs") and hasattr(x, "vals"):
        return Entries(x.subs, np.ravel(x.vals), x.shape)
    if isinstance(x, tuple) and len(x) in (2, 3) and np.ndim(x[0]) == 2 and np.ndim(x[1]) == 1:
        return Entries(x[0], x[1], x[2] if len(x) == 3 else np.max(x[0], axis=0) + 1 if shape is None else shape)
    return None


def _xarray_labels(x: Any) -> dict[str, Any]:
    def units(array: Any) -> str | None:
        return None if array is None or "units" not in array.attrs else str(array.attrs["units"])

    coordinates = getattr(x, "coords", {})
    name = getattr(x, "name", None)
    return {
        "variable": None if name is None else str(name),
        "units": units(x),
        "axis_names": [str(dimension) for dimension in x.dims],
        "axis_units": [units(coordinates.get(dimension)) for dimension in x.dims],
    }


def _without_fill(chunk: Any, fill_value: float) -> NDArray[Any]:
    """A chunk with NaN for the fill value, or for its nearest in single precision, as for a file."""
    values = plain(chunk)
    with np.errstate(over="ignore"):
        single = float(np.float32(fill_value))
    fills = [fill_value, single] if values.dtype.kind == "f" and single and np.isfinite(single) else [fill_value]
    return plain(np.ma.masked_array(values, np.isin(values, fills)))


def is_xarray(x: Any) -> bool:
    return hasattr(x, "dims") and hasattr(x, "encoding")


def _is_path(x: Any) -> bool:
    return isinstance(x, str | os.PathLike) and not hasattr(x, "shape")


def source(
    x: Any, shape: Any, fill_value: float | None, on_cluster: OnCluster, keeps_type: bool = False
) -> SimpleNamespace:
    """What the extension module reads `x` through. With `keeps_type`, only masked integers become floats."""
    found = _source(x, shape, fill_value, on_cluster, keeps_type)
    if fill_value is not None and hasattr(found, "indices"):
        raise TypeError("a sparse array has no missing values, so it takes no fill_value")
    if hasattr(found, "about"):
        found.about = json.dumps({**json.loads(found.about), "fill_value": fill_value})
    return found


def _source(x: Any, shape: Any, fill_value: float | None, on_cluster: OnCluster, keeps_type: bool) -> SimpleNamespace:
    if _is_path(x) or (isinstance(x, list | tuple) and x and all(map(_is_path, x))):
        return SimpleNamespace(paths=[x] if _is_path(x) else list(x))
    if (entries := _entries(x, shape)) is not None:
        values = plain(entries.values).reshape(-1)
        lens = counts("shape", entries.shape) or []
        indices = index_rows(entries.indices, len(lens), len(values))
        return SimpleNamespace(about=about(lens, values.dtype), indices=indices, values=values.astype(np.float64))
    if hasattr(x, "data_vars"):
        raise TypeError(f"choose one array of the Dataset: {', '.join(map(str, x.data_vars))}")
    labels = {}
    chunk = getattr(x, "chunks", None)
    if is_xarray(x):
        preferred = x.encoding.get("preferred_chunks", {})
        labels = _xarray_labels(x)
        chunk = [preferred[name] for name in x.dims if name in preferred]
        x = x.data if x.chunks is not None else getattr(x, "variable", x)
    elif hasattr(x, "tenfun"):
        x = x.data
    if hasattr(x, "__dask_graph__") and hasattr(x, "map_blocks"):
        x = x.compute_chunk_sizes() if np.isnan(sum(x.shape)) else x
        if keeps_type and _may_be_masked(x._meta):
            x = x.map_blocks(plain, meta=np.empty((0,) * x.ndim, np.result_type(x.dtype, np.float32)))
        described = about(x.shape, x.dtype, labels=labels)
        if fill_value is not None and not keeps_type:
            x = x.map_blocks(_without_fill, fill_value, dtype=np.result_type(x.dtype, np.float32))
        return SimpleNamespace(about=described, run=on_cluster(x))
    if isinstance(x, np.ndarray):
        return _numpy(x, labels=labels)
    if hasattr(x, "shape") and hasattr(x, "dtype") and hasattr(x, "__getitem__"):
        return lazy(x, x.chunking() if hasattr(x, "chunking") else chunk, labels=labels)
    if hasattr(x, "__array__"):
        return _numpy(np.asarray(x))
    if isinstance(x, Iterable) and not isinstance(x, bytes) and not hasattr(x, "keys"):
        return _slices(x, keeps_type)
    raise TypeError(f"cannot compress a {type(x).__name__}; give an array, an iterable of slices, Entries or a path")
