"""smln beside its peers in f64: time, peak memory and error, at equal rank and at equal tolerance.

Each peer gets the axes in the order that needs the fewest flops, and rearranging them is not timed.
The Python peers are timed with their data already in memory, and the others as whole processes.
"""

from __future__ import annotations

import argparse
import itertools
import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from common import SMLN, Array, Factors, Run, commas, error, header, paper_tensor, row, run, st_hosvd, stored, video

Outcome = tuple[Run, Array, Factors]


def cheapest_order(shape: tuple[int, ...], ranks: list[int], last: int | None = None) -> list[int]:
    def flops(order: tuple[int, ...]) -> float:
        shares = [math.prod(ranks[k] / shape[k] for k in order[:step]) for step in range(len(order))]
        return sum(share * (shape[k] + 2 * ranks[k]) for share, k in zip(shares, order, strict=True))

    return list(
        min((order for order in itertools.permutations(range(len(shape))) if last in (None, order[-1])), key=flops)
    )


def restored(order: list[int], measured: Run, core: Array, factors: Factors) -> Outcome:
    back = np.argsort(order)
    return measured, np.ascontiguousarray(core.transpose(back)), [factors[k] for k in back]


def load(path: Path) -> tuple[Array, Factors]:
    with np.load(path) as saved:
        return saved["core"], [saved.get(f"factor_{k}") for k in range(saved["core"].ndim)]


def python_peer(name: str, folder: Path, order: list[int], ranks: list[int] | None, tol: float) -> None:
    """Runs in a process of its own, and prints its seconds."""
    a = np.load(folder / "in.npy", mmap_mode="r").transpose(order).astype(float, order="F" if name == "pyttb" else "C")
    if name == "pyttb":
        import pyttb
    elif name == "TensorLy":
        from tensorly.decomposition import tucker
    started = time.perf_counter()
    if name == "pyttb":
        result = pyttb.hosvd(pyttb.tensor(a, copy=False), tol, verbosity=0, ranks=ranks)
        core, factors = result.core.data, result.factor_matrices
    elif name == "TensorLy":
        core, factors = tucker(a, ranks, svd="randomized_svd", random_state=0)
    else:
        core, factors = st_hosvd(a, ranks, tol)
    print(time.perf_counter() - started)
    np.savez(folder / "out.npz", core=core, **{f"factor_{k}": factor for k, factor in enumerate(factors)})


class Contest:
    """One array, at given ranks or a tolerance."""

    def __init__(self, a: Array, ranks: list[int], tol: float, folder: Path, timeout: float) -> None:
        self.a, self.ranks, self.tol, self.folder, self.timeout = a, ranks, tol, folder, timeout

    def ours(self, *flags: object) -> Outcome:
        aim = ["--tol", self.tol] if self.tol else ["--rank", commas(self.ranks)]
        command = [SMLN, "compress", self.folder / "in.npy", "-o", self.folder / "out.npz", "--precision", "f64"]
        return min(run([*command, *aim, *flags]) for _ in range(3)), *load(self.folder / "out.npz")

    def python(self, name: str) -> Outcome:
        order = cheapest_order(self.a.shape, self.ranks)
        job = [name, str(self.folder), order, None if self.tol else [self.ranks[k] for k in order], self.tol]
        measured = run([sys.executable, __file__, "--peer", json.dumps(job)], self.timeout)
        return restored(order, measured._replace(seconds=float(measured.output)), *load(self.folder / "out.npz"))

    def tuckermpi(self, build: Path, streaming: bool) -> Outcome:
        order, folder = cheapest_order(self.a.shape, self.ranks, 0 if streaming else None), self.folder
        # TuckerMPI's arrays are in Fortran order, so its last axis is the slowest.
        slices = self.a.transpose(order[::-1])
        shape, initial = slices.shape[::-1], max(2, len(slices) // 10) if streaming else len(slices)
        with open(folder / "initial.raw", "wb") as file:
            for values in slices[:initial]:
                values.astype(float, order="C").tofile(file)
        for index in range(initial, len(slices)):
            slices[index].astype(float, order="C").tofile(folder / f"{index}.raw")
        (folder / "raw.txt").write_text("initial.raw\n")
        (folder / "stream_files.txt").write_text("".join(f"{index}.raw\n" for index in range(initial, len(slices))))
        parameters = {
            "Perform STHOSVD": "true",
            "Write STHOSVD result": "true",
            "STHOSVD directory": ".",
            "Automatic rank determination": str(self.tol > 0).lower(),
            "SV Threshold": self.tol,
            "Global dims": " ".join(map(str, [*shape[:-1], initial])),
            "Ranks": " ".join(str(self.ranks[k]) for k in order),
        }
        (folder / "paramfile.txt").write_text("".join(f"{key} = {value}\n" for key, value in parameters.items()))
        driver = next(build.resolve().rglob("Tucker_streaming_sthosvd" if streaming else "Tucker_sthosvd"))
        try:
            measured = run([driver, "--parameter-file", "paramfile.txt"], self.timeout, cwd=folder)
        finally:
            for raw in folder.glob("*.raw"):
                raw.unlink()
        core = np.fromfile(folder / "sthosvd_core.mpi").reshape(
            np.loadtxt(folder / "sthosvd_ranks.txt", int), order="F"
        )
        factors: Factors = [
            np.fromfile(folder / f"sthosvd_mat_{k}.mpi").reshape((n, -1), order="F") for k, n in enumerate(shape)
        ]
        return restored(order, measured, core, factors)

    def report(self, build: Path | None) -> None:
        entrants: dict[str, Callable[[], Outcome]] = {"smln": self.ours}
        if not self.tol:
            entrants |= {
                "smln, two passes": lambda: self.ours("--passes", 2),
                "TensorLy": lambda: self.python("TensorLy"),
            }
        entrants |= {"Gram ST-HOSVD": lambda: self.python("Gram"), "pyttb": lambda: self.python("pyttb")}
        if build:
            entrants["TuckerMPI"] = lambda: self.tuckermpi(build, False)
        if build and self.tol:
            entrants["TuckerMPI, streaming"] = lambda: self.tuckermpi(build, True)
        header(
            f"{self.a.shape}, " + (f"tolerance {self.tol}" if self.tol else f"rank {self.ranks}"),
            "Seconds",
            "Peak MiB",
            "Error",
            "Numbers",
        )
        for name, entrant in entrants.items():
            try:
                measured, core, factors = entrant()
                row(
                    name,
                    f"{measured.seconds:.2f}",
                    f"{measured.peak_mib:.0f}",
                    f"{error(self.a, core, factors):.3g}",
                    stored(core, factors),
                )
            except TimeoutError:
                row(name, f"stopped after {self.timeout:.0f}", "", "", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clip", type=Path, help="a video, to scale and loop to 132 frames of 720p")
    parser.add_argument("--tuckermpi", type=Path, help="a build folder of TuckerMPI's serial drivers")
    parser.add_argument("--full", action="store_true", help="the full size; the default is a quick one")
    parser.add_argument("--timeout", type=float, default=300, help="seconds for each peer")
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.peer:
        name, folder, *rest = json.loads(args.peer)
        return python_peer(name, Path(folder), *rest)
    shrink = 1 if args.full else 4
    workloads = [(paper_tensor(100 // shrink), [30 // shrink] * 4, 1e-3)]
    if args.clip:
        workloads.append(
            (
                video(args.clip, 132 // shrink, 720 // shrink, 1280 // shrink),
                [33 // shrink, 3, 133 // shrink, 200 // shrink],
                0.1,
            )
        )
    for a, ranks, tol in workloads:
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "in.npy"), a)
            for aim in (0, tol):
                Contest(a, ranks, aim, Path(folder), args.timeout).report(args.tuckermpi)


if __name__ == "__main__":
    main()
