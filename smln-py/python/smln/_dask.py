"""Passes over a Dask array, and packing one.

In a pass, each process adds the chunks that it has to one share of its own, so only shares travel. A share
lists its chunks. Shares that overlap are never added, and chunks that no share has, because a
worker died with them, are done again in a further round: each counts exactly once.
"""

from __future__ import annotations

import functools
import json
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from . import _native, _sources

ROUNDS = 10
Index = tuple[int, ...]


@dataclass(frozen=True)
class _Sum:
    """A finished share, or several added up."""

    chunks: frozenset[Index] = frozenset()
    outcome: bytes = b""

    def __sizeof__(self) -> int:
        return len(self.outcome)


@dataclass
class _Share:
    worker: _native.Worker | None = None
    chunks: set[Index] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Round(NamedTuple):
    name: str
    task: bytes
    threads: int | None


_SHARES: dict[str, _Share] = {}


def _worker_threads() -> int | None:
    """The thread count of the distributed worker that runs this task, if one does."""
    try:
        from distributed import get_worker

        return int(get_worker().state.nthreads)
    except (ImportError, ValueError):
        return None


def _add_chunk(chunk: Any, work: Callable[[], _Round], block_info: Any = None) -> NDArray[np.bool_]:
    name, task, threads = work()
    index = tuple(block_info[0]["chunk-location"])
    spans = block_info[0]["array-location"]
    values = _sources.plain(chunk)
    if values.shape != tuple(stop - start for start, stop in spans):
        raise ValueError(f"chunk {index} has shape {values.shape}, which is not what its array says")
    share = _SHARES.setdefault(name, _Share())
    with share.lock:
        if index not in share.chunks:
            # A chunk that fails halfway spoils the share, which is then left empty.
            worker = share.worker or _native.Worker(task, threads or _worker_threads())
            chunks = share.chunks
            share.worker = None
            share.chunks = set()
            worker.add(_sources.in_memory(values), [int(start) for start, _ in spans])
            chunks.add(index)
            share.worker = worker
            share.chunks = chunks
    return np.ones((1,) * values.ndim, bool)


def _take(name: str) -> _Sum:
    share = _SHARES.pop(name, _Share())
    with share.lock:
        worker = share.worker
        chunks = share.chunks
        share.worker = None
        share.chunks = set()
    return _Sum() if worker is None else _Sum(frozenset(chunks), worker.finish())


def _discard(name: str) -> None:
    _SHARES.pop(name, None)


def _add(first: _Sum, second: _Sum) -> _Sum:
    if not first.chunks or not second.chunks or first.chunks & second.chunks:
        return max(first, second, key=lambda part: len(part.chunks))
    return _Sum(first.chunks | second.chunks, _native.merge_outcomes(first.outcome, second.outcome))


def _tree(parts: list[Any], add: Callable[[Any, Any], Any]) -> Any:
    while len(parts) > 1:
        parts = [add(*parts[at : at + 2]) if at + 1 < len(parts) else parts[at] for at in range(0, len(parts), 2)]
    return parts[0]


def _visit(array: Any, chunks: list[Index], work: _Round, **options: Any) -> None:
    """Adds each chunk to a share. As a blockwise step, this runs in the task that makes the chunk."""
    # One node of the graph holds the task, in a wrapper that Dask does not look into.
    shared = dask.delayed(functools.partial(_Round, *work), name=f"smln-task-{work.name}", traverse=False)
    single = (1,) * array.ndim
    marks = array.map_blocks(
        _add_chunk, work=shared, chunks=single, meta=np.empty(single, bool), name=f"smln-{work.name}"
    )
    delayed = marks.to_delayed()
    dask.compute(*(delayed[index] for index in chunks), **options)


def _in_this_process(array: Any, chunks: list[Index], task: bytes, threads: int, **options: Any) -> _Sum:
    name = uuid.uuid4().hex
    try:
        _visit(array, chunks, _Round(name, task, threads), **options)
        return _take(name)
    finally:
        _discard(name)


def _on_cluster(client: Any, array: Any, chunks: list[Index], task: bytes) -> _Sum:
    name = uuid.uuid4().hex
    try:
        _visit(array, chunks, _Round(name, task, None))
        where = {"allow_other_workers": True, "pure": False}
        shares = [client.submit(_take, name, workers=[worker], **where) for worker in client.nthreads()]
        return _tree(shares, functools.partial(client.submit, _add, pure=False)).result() if shares else _Sum()
    finally:
        client.run(_discard, name, on_error="ignore")


def _round(array: Any, chunks: list[Index], task: bytes) -> _Sum:
    scheduler = get_scheduler(collections=[array])
    client = getattr(scheduler, "__self__", None)
    workers = dask.config.get("num_workers", None) or CPU_COUNT
    if hasattr(client, "nthreads"):
        return _on_cluster(client, array, chunks, task)
    if scheduler in (dask.threaded.get, dask.local.get_sync):
        return _in_this_process(array, chunks, task, workers if scheduler is dask.threaded.get else 1)
    # Other schedulers' processes do not outlive a graph, so each takes a lane of chunks as one task.
    lanes = [chunks[at * len(chunks) // workers : (at + 1) * len(chunks) // workers] for at in range(workers)]
    jobs = [functools.partial(_in_this_process, array, lane, task, 1, scheduler="sync") for lane in lanes if lane]
    total: _Sum = _tree([dask.delayed(job, pure=False)() for job in jobs], dask.delayed(_add)).compute()
    return total


def run_pass(array: Any, task: bytes) -> bytes:
    """The outcome of a task over every chunk, on the scheduler that is active."""
    total = _Sum()
    for _ in range(ROUNDS):
        pending = [index for index in np.ndindex(array.numblocks) if index not in total.chunks]
        if not pending:
            return total.outcome
        total = _add(total, _round(array, pending, task))
    raise RuntimeError(f"workers kept being lost: after {ROUNDS} rounds, some chunks are still not counted")


def _write_chunk(chunk: Any, writer: bytes, dtype: np.dtype[Any], at: list[int], shape: Index) -> str:
    values = _sources.plain(chunk)
    if values.shape != shape or not np.can_cast(values.dtype, dtype):
        raise ValueError(
            f"the chunk at {at} is {values.dtype} of shape {values.shape}, which is not what its array says"
        )
    return _native.write_chunk(writer, _sources.in_memory(values.astype(dtype, copy=False)), at)


def write_chunks(array: Any, writer: bytes) -> bytes:
    """Has each of a store's chunks written where it is computed, and gives what was found of them."""
    store = json.loads(writer)
    # An appended array first fills the store's last window.
    offsets = [store["earlier"] % store["chunks"][0], *[0] * (array.ndim - 1)]
    edges = [
        [0, *range(step - offset, length, step), length]
        for length, step, offset in zip(array.shape, store["chunks"], offsets, strict=True)
    ]
    blocks = array.rechunk(tuple(tuple(np.diff(axis).tolist()) for axis in edges)).to_delayed()
    dtype = _sources.real_type(array.dtype)
    tasks = []
    for index in np.ndindex(blocks.shape):
        at = [axis[place] for axis, place in zip(edges, index, strict=True)]
        shape = tuple(axis[place + 1] - axis[place] for axis, place in zip(edges, index, strict=True))
        write = functools.partial(_write_chunk, writer=writer, dtype=dtype, at=at, shape=shape)
        tasks.append(dask.delayed(write, pure=False)(blocks[index]))
    return f"[{','.join(dask.compute(*tasks))}]".encode()
