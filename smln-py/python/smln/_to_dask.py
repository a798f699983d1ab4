"""A result as a lazy Dask array."""

from __future__ import annotations

import uuid
from typing import Any

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray


def _reconstruct(result: Any, block_info: Any = None) -> NDArray[Any]:
    lists = [list(range(start, stop)) for start, stop in block_info[None]["array-location"]]
    # Dask runs a chunk on each of its own threads.
    values: NDArray[Any] = result._native.at(lists, 1)
    return values


def lazy_array(result: Any, chunks: Any) -> Any:
    chunks = dask.array.core.normalize_chunks(chunks, result.shape, dtype=result.dtype)
    shared = dask.delayed(result, name=f"smln-result-{uuid.uuid4().hex}", traverse=False)
    meta = np.empty((0,) * result.ndim, result.dtype)
    return dask.array.map_blocks(_reconstruct, result=shared, chunks=chunks, dtype=result.dtype, meta=meta)
