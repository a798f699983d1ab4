"""smln beside its peers: time, peak memory and error, at equal rank and at equal tolerance.

Each peer gets the axes in the order that needs the fewest flops, and rearranging them is not timed.
The Python peers are timed with their data already in memory, and the others as whole processes. smln and
NumPy get the best of three runs.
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
from typing import Any, NamedTuple

import numpy as np

from common import (
    SMLN,
    Array,
    Factors,
    Run,
    commas,
    error,
    header,
    numpy_kernel,
    own_kernels,
    paper_tensor,
    row,
    run,
    run_to_new_file,
    st_hosvd,
    stored,
    video,
)

Outcome = tuple[Run, Array, Factors]
Points = dict[str, tuple[float, float]]
RUNS = 3
NUMPY = "Gram ST-HOSVD in NumPy"


class Goal(NamedTuple):
    """With a tolerance, the ranks only order the peers' axes."""

    ranks: list[int]
    tol: float = 0
    precision: str = "f64"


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


def python_peer(name: str, folder: Path, order: list[int], ranks: list[int] | None, tol: float, precision: str) -> None:
    """Runs in a process of its own, and prints its seconds."""
    a = np.load(folder / "in.npy", mmap_mode="r").transpose(order)
    a = a.astype(f"float{precision[1:]}", order="F" if name == "pyttb" else "C")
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

    def __init__(self, a: Array, goal: Goal, folder: Path, timeout: float) -> None:
        self.a, self.folder, self.timeout = a, folder, timeout
        self.ranks, self.tol, self.precision = goal

    def ours(self, *flags: object) -> Outcome:
        aim = ["--tol", self.tol] if self.tol else ["--rank", commas(self.ranks)]
        command = [SMLN, "compress", self.folder / "in.npy", *aim, *flags, "--precision", self.precision]
        output = self.folder / "out.npz"
        return min(run_to_new_file(output, command) for _ in range(RUNS)), *load(output)

    def python(self, name: str) -> Outcome:
        order = cheapest_order(self.a.shape, self.ranks)
        ranks = None if self.tol else [self.ranks[k] for k in order]
        job = json.dumps([name, str(self.folder), order, ranks, self.tol, self.precision])
        command = [sys.executable, __file__, "--peer", job]
        runs = [run(command, self.timeout, env=own_kernels()) for _ in range(RUNS if name == NUMPY else 1)]
        measured = min(each._replace(seconds=float(each.output)) for each in runs)
        return restored(order, measured, *load(self.folder / "out.npz"))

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
            measured = run([driver, "--parameter-file", "paramfile.txt"], self.timeout, cwd=folder, env=own_kernels())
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

    def entrants(self, build: Path | None) -> dict[str, Callable[[], Outcome]]:
        """In f32 there is only NumPy, since pyttb and TuckerMPI's serial drivers work in f64."""
        entrants: dict[str, Callable[[], Outcome]] = {"smln": self.ours}
        if self.tol:
            entrants["smln, one pass"] = lambda: self.ours("--passes", 1)
        else:
            entrants["smln, --maps adaptive"] = lambda: self.ours("--maps", "adaptive")
            entrants["smln, --oversample 2x"] = lambda: self.ours("--oversample", "2x")
            entrants["smln, two passes"] = lambda: self.ours("--passes", 2)
        entrants[NUMPY] = lambda: self.python(NUMPY)
        if self.precision == "f32":
            return entrants
        if build:
            entrants["TuckerMPI"] = lambda: self.tuckermpi(build, False)
        if build and self.tol:
            entrants["TuckerMPI, streaming"] = lambda: self.tuckermpi(build, True)
        entrants["pyttb"] = lambda: self.python("pyttb")
        if not self.tol:
            entrants["TensorLy"] = lambda: self.python("TensorLy")
        return entrants

    def title(self) -> str:
        goal = f"tolerance {self.tol}" if self.tol else f"rank {tuple(self.ranks)}"
        return f"{'×'.join(map(str, self.a.shape))}, {goal}, {self.precision}"

    def report(self, build: Path | None) -> Points:
        """Prints a table, and returns the seconds and the error of those that finished."""
        header(self.title(), "Seconds", "Peak MiB", "Error", "Numbers")
        points = {}
        for name, entrant in self.entrants(build).items():
            try:
                measured, core, factors = entrant()
            except TimeoutError:
                row(name, f"stopped after {self.timeout:.0f}", "", "", "")
                continue
            points[name] = seconds, relative = measured.seconds, error(self.a, core, factors)
            row(name, f"{seconds:.2f}", f"{measured.peak_mib:.0f}", f"{relative:.3g}", stored(core, factors))
        return points


def plot(path: Path, panels: dict[str, Points]) -> None:
    """Error against time."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6 * len(panels), 4), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        plot_panel(axes, title, points)
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def plot_panel(axes: Any, title: str, points: Points) -> None:
    for (name, (seconds, relative)), marker in zip(points.items(), "os^vDPX*", strict=False):
        colour = "#0072b2" if name.startswith("smln") else "#d55e00"
        axes.plot(seconds, relative, marker, color=colour, markersize=8, label=name)
    axes.set(title=title, xscale="log", xlabel="seconds", ylabel="relative error")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    axes.grid(which="both", alpha=0.2)
    axes.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clip", type=Path, help="a video, to scale and loop to 132 frames of 720p")
    parser.add_argument("--tuckermpi", type=Path, help="a build folder of TuckerMPI's serial drivers")
    parser.add_argument("--full", action="store_true", help="the full size; the default is a quick one")
    parser.add_argument("--timeout", type=float, default=300, help="seconds for each peer")
    parser.add_argument("--plot", type=Path, default=Path("target/bench/peers.svg"), help="the clip's error and time")
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.peer:
        name, folder, *rest = json.loads(args.peer)
        return python_peer(name, Path(folder), *rest)
    print(f"NumPy's OpenBLAS kernel: {numpy_kernel()}")
    shrink = 1 if args.full else 4
    ranks = [30 // shrink] * 4
    workloads = [(paper_tensor(100 // shrink), [Goal(ranks), Goal(ranks, 1e-3)])]
    clip_ranks = [33 // shrink, 3, 133 // shrink, 200 // shrink]
    plotted = [Goal(clip_ranks), Goal(clip_ranks, 0.1)]
    panels = {}
    if args.clip:
        single = [Goal(clip_ranks, tol, "f32") for tol in (0, 0.1, 0.05, 0.02)]
        clip = video(args.clip, 132 // shrink, 720 // shrink, 1280 // shrink)
        workloads.append((clip, [*plotted, *single]))
    for a, goals in workloads:
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "in.npy"), a)
            for goal in goals:
                contest = Contest(a, goal, Path(folder), args.timeout)
                points = contest.report(args.tuckermpi)
                if goal in plotted:
                    panels[contest.title()] = points
                    plot(args.plot, panels)


if __name__ == "__main__":
    main()
