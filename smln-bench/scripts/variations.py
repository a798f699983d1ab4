"""How precision, threads, layout, instruction set and Python change the time of one pass, and what
Dask moves. The variants take turns, and each one's fastest run counts.

Usage: variations.py CLIP
"""

from __future__ import annotations

import math
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import smln
from common import SMLN, commas, header, row, run_to_new_file, video

ROUNDS = 5
RANKS = (33, 3, 133, 200)
DASK_SHAPE = (1024, 1024, 1024)
DASK_RANK = 40


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def on_one_machine(clip: Path, folder: Path) -> None:
    planar = video(clip, 132, 720, 1280)
    packed, packed_ranks = planar.transpose(0, 2, 3, 1), (33, 133, 200, 3)
    for name, array in [("c", planar), ("f", planar), ("c-last", packed), ("f-last", packed)]:
        np.save(folder / name, np.ascontiguousarray(array) if name[0] == "c" else np.asfortranarray(array))

    def command(name: str = "c", precision: str = "f64", threads: int = 2, simd: str = "") -> Callable[[], float]:
        ranks = commas(packed_ranks if "last" in name else RANKS)
        job = [
            SMLN,
            "compress",
            folder / f"{name}.npy",
            "--rank",
            ranks,
            "--precision",
            precision,
            "--threads",
            threads,
        ]
        return lambda: run_to_new_file(folder / "out.npz", job, env={**os.environ, "SMLN_SIMD": simd}).seconds

    def python(source: object) -> Callable[[], float]:
        return lambda: timed(lambda: smln.tucker(source, RANKS, precision="f64", threads=2))

    variants = {
        "f64, two threads, planar, C order": command(),
        "f32": command(precision="f32"),
        "one thread": command(threads=1),
        "f32, one thread": command(precision="f32", threads=1),
        "channel last": command("c-last"),
        "Fortran order": command("f"),
        "channel last, Fortran order": command("f-last"),
        "portable kernels": command(simd="portable"),
        "Python, from the path": python(folder / "c.npy"),
        "Python, from an array": python(planar),
    }
    # Each runs twice in a row, so that none depends on what the one before it left in the caches.
    seconds = np.min([[min(variant(), variant()) for variant in variants.values()] for _ in range(ROUNDS)], axis=0)
    header("Variant", "Seconds", "Against the first")
    for name, value in zip(variants, seconds, strict=True):
        row(name, f"{value:.2f}", f"{value / seconds[0]:.2f}")


def bytes_sent(dask_worker: Any) -> int:
    return int(dask_worker.transfer_outgoing_bytes_total)


def on_cluster(workers: int) -> tuple[float, float]:
    """The seconds of the faster of two runs, and the bytes that the workers send in each."""
    import dask.array
    import distributed

    options = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        array = dask.array.random.default_rng(0).random(DASK_SHAPE, chunks=(16, -1, -1)).persist()
        distributed.wait(array)
        smln.tucker(array[:16, :40, :40], 2)
        before = sum(client.run(bytes_sent).values())
        seconds = [timed(lambda: smln.tucker(array, DASK_RANK)) for _ in range(2)]
        return min(seconds), (sum(client.run(bytes_sent).values()) - before) / len(seconds)


def on_clusters() -> None:
    rounds = [[on_cluster(workers) for workers in (1, 2)] for _ in range(ROUNDS)]
    best = [min(runs) for runs in zip(*rounds, strict=True)]
    sketch = smln.Sketch(DASK_SHAPE, DASK_RANK).plan["sketch_bytes"]
    header("Workers", "Data, MB", "Sketch, MB", "Sent by workers, MB", "Seconds", "Speed-up")
    for workers, (seconds, sent) in enumerate(best, 1):
        sizes = (f"{size / 1e6:.1f}" for size in (8 * math.prod(DASK_SHAPE), sketch, sent))
        row(workers, *sizes, f"{seconds:.2f}", f"{best[0][0] / seconds:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        on_one_machine(Path(sys.argv[1]), Path(scratch))
    on_clusters()
