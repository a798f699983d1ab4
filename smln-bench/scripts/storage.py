"""`smln pack` beside SZ3, SPERR and ZFP: bytes against error, and processor time on one thread.

Each argument is a .npy file with no missing values and its tolerances, such as pines.npy:0.03,0.01. Only coded
bytes are counted, without a container. The peers come from hdf5plugin and get the array in f32. Each is run at
several settings, and its size at a tolerance is interpolated between the two nearest errors.
"""

from __future__ import annotations

import argparse
import io
import math
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import hdf5plugin
import numpy as np

from common import Array, header, row, smln


class Outcome(NamedTuple):
    size: int
    error: float
    pack_seconds: float
    unpack_seconds: float


def rms(a: Array) -> float:
    return math.sqrt(np.mean(np.square(a, dtype=float)))


def through_filter(a: Array, options: Any) -> Outcome:
    """The peers take three axes at most, so a fourth, the shortest, is coded a volume at a time."""
    volumes = np.ascontiguousarray(np.moveaxis(a, int(np.argmin(a.shape)), 0) if a.ndim > 3 else a[None], np.float32)
    buffer, size = io.BytesIO(), 0
    started = time.process_time()
    with h5py.File(buffer, "w") as file:
        for at, volume in enumerate(volumes):
            stored = file.create_dataset(str(at), data=volume, chunks=volume.shape, **options)
            file.flush()
            size += stored.id.get_storage_size()
    packed = time.process_time()
    with h5py.File(buffer) as file:
        back = [file[str(at)][()] for at in range(len(volumes))]
    unpacked = time.process_time()
    return Outcome(size, rms(np.subtract(back, volumes)) / rms(volumes), packed - started, unpacked - packed)


def with_sz3(a: Array, size: float) -> Outcome:
    return through_filter(a, hdf5plugin.SZ3(absolute=size))


def with_sperr(a: Array, size: float) -> Outcome:
    decibels = max(20 * math.log10((float(a.max()) - float(a.min())) / size), 0.1)
    return through_filter(a, hdf5plugin.Sperr(peak_signal_to_noise_ratio=decibels, swap=True))


def with_zfp(a: Array, size: float) -> Outcome:
    # Its own setting moves only in powers of two.
    return through_filter(a / np.float32(size), hdf5plugin.Zfp(accuracy=1.0))


# Each with about the setting that gives a root mean square of 1.
PEERS: dict[str, tuple[Callable[[Array, float], Outcome], float]] = {
    "SPERR": (with_sperr, 1),
    "SZ3": (with_sz3, 2.5),
    "ZFP": (with_zfp, 30),
}


def peer_at(name: str, a: Array, tol: float) -> Outcome:
    """Moves the setting until two errors enclose the tolerance."""
    run, usual = PEERS[name]
    setting = usual * tol * rms(a)
    last = run(a, setting)
    for _ in range(12):
        setting *= min(max(tol / last.error, 0.25), 4) * (1.1 if last.error < tol else 0.9)
        before, last = last, run(a, setting)
        if (before.error - tol) * (last.error - tol) <= 0:
            share = math.log(tol / before.error) / math.log(last.error / before.error)
            return last._replace(size=round(before.size ** (1 - share) * last.size**share), error=tol)
    raise RuntimeError(f"{name} does not reach {tol}")


def with_smln(path: str, *flags: object) -> Outcome:
    def timed(*arguments: object) -> tuple[dict[str, Any], float]:
        before = os.times()
        report = smln(*arguments, "--threads", 1)
        return report, sum(os.times()[2:4]) - sum(before[2:4])

    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "out.zarr")
        report, pack_seconds = timed("pack", path, "-o", store, *flags)
        _, unpack_seconds = timed("reconstruct", store, "-o", Path(folder, "back.npy"))
        size = report["file_bytes"] - (store / "zarr.json").stat().st_size
    return Outcome(size, report["exact_error"], pack_seconds, unpack_seconds)


def plot(path: Path, curves: dict[str, dict[str, list[Outcome]]]) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    columns = min(len(curves), 3)
    rows = math.ceil(len(curves) / columns)
    figure = Figure(figsize=(3.3 * columns, 3 * rows), layout="constrained")
    for place, (title, lines) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        for (name, outcomes), style in zip(lines.items(), ["o-", "s--", "^-.", "v:"], strict=True):
            axes.loglog([point.error for point in outcomes], [point.size for point in outcomes], style, label=name)
        axes.set(title=title, xlabel="relative error", ylabel="bytes")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.grid(alpha=0.2)
    figure.axes[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arrays", nargs="+", metavar="FILE.npy:TOL,TOL...")
    parser.add_argument("--plot", type=Path, default=Path("target/bench/storage.svg"))
    args = parser.parse_args()
    arrays = dict(argument.rsplit(":", 1) for argument in args.arrays)

    curves: dict[str, dict[str, list[Outcome]]] = {}
    header("Array", "Tolerance", "smln, bytes", *PEERS)
    for path, tolerances in arrays.items():
        a, lines = np.load(path), curves.setdefault(Path(path).stem, {name: [] for name in ("smln", *PEERS)})
        for tol in map(float, tolerances.split(",")):
            for name, line in lines.items():
                line.append(with_smln(path, "--tol", tol) if name == "smln" else peer_at(name, a, tol))
            ours = lines["smln"][-1].size
            row(Path(path).stem, f"{tol:g}", f"{ours:,}", *(f"{lines[name][-1].size / ours:.2f}" for name in PEERS))
    plot(args.plot, curves)

    header("Coder", "Seconds to pack all", "To unpack")
    for name in "smln", *PEERS:
        outcomes = [outcome for lines in curves.values() for outcome in lines[name]]
        row(
            name,
            f"{sum(one.pack_seconds for one in outcomes):.1f}",
            f"{sum(one.unpack_seconds for one in outcomes):.1f}",
        )


if __name__ == "__main__":
    main()
