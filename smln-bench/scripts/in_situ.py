"""Sketching inside an MPI solver, beside TuckerMPI's parallel driver on the same values.

It needs OpenMPI, and `cargo build --release -p smln-c`. The solver is smln-c/examples/plume.c. Each figure is the
best of five runs, and memory is the sum of the ranks' peaks. TuckerMPI runs on the faster of two grids of processes.
Its decomposition is timed as it reports it, and its whole driver from outside.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from common import Run, commas, header, row, smln

CRATE = Path(__file__).resolve().parents[2] / "smln-c"
ROUNDS = 5
RANK = 16
# The side of the box, and the steps. TuckerMPI gets the first, which fits in memory.
RUNS = [(160, 150), (320, 24)]
ENVIRONMENT = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo", "OPENBLAS_NUM_THREADS": "1"}


def on_ranks(ranks: int, folder: Path, *command: object) -> Run:
    os.sync()
    wrapped = ["mpirun", "--allow-run-as-root", "-n", str(ranks), "/usr/bin/time", "-f", "peak %M", *map(str, command)]
    started = time.perf_counter()
    done = subprocess.run(wrapped, capture_output=True, text=True, check=True, cwd=folder, env=os.environ | ENVIRONMENT)
    peak_mib = sum(map(int, re.findall(r"peak (\d+)", done.stderr))) / 1024
    return Run(time.perf_counter() - started, peak_mib, done.stdout)


def plume(ranks: int, folder: Path, *arguments: object) -> dict[str, Any]:
    run = on_ranks(ranks, folder, "./plume", *arguments)
    told = json.loads(run.output)
    return {**told, "peak": run.peak_mib, "total": told["sketching"] + told["reducing"] + told["recovering"]}


def tuckermpi(driver: Path, folder: Path, shape: list[int], grid: str) -> tuple[float, Run]:
    """The seconds of its decomposition, and the whole run. Its arrays are in Fortran order."""
    (folder / "raw.txt").write_text("all.raw\n")
    parameters = {
        "Perform STHOSVD": "true",
        "STHOSVD directory": ".",
        "Global dims": " ".join(map(str, shape[::-1])),
        "Ranks": " ".join([str(RANK)] * len(shape)),
        "Grid dims": grid,
    }
    (folder / "paramfile.txt").write_text("".join(f"{key} = {value}\n" for key, value in parameters.items()))
    run = on_ranks(2, folder, driver, "--parameter-file", "paramfile.txt")
    return max(float(line.rsplit(",", 1)[1]) for line in (folder / "runtime.csv").read_text().splitlines()[1:]), run


def report_scaling(folder: Path, side: int, steps: int) -> dict[str, Any]:
    """Prints a row for one rank and for two, and returns the best run on two."""
    rounds = [[plume(ranks, folder, side, steps, RANK, "out.npz") for ranks in (1, 2)] for _ in range(ROUNDS)]
    best: list[dict[str, Any]] = [min(runs, key=lambda run: run["total"]) for runs in zip(*rounds, strict=True)]
    for ranks, run in enumerate(best, 1):
        times = run["solving"] / steps, run["sketching"] / steps, run["reducing"] + run["recovering"]
        milliseconds = [f"{1e3 * seconds:.1f}" for seconds in times]
        speed_up = best[0]["total"] / run["total"]
        row(f"{steps} of {side}³", ranks, *milliseconds, f"{run['bytes_sent'] / 1e6:.1f}", f"{speed_up:.2f}")
    return best[1]


def report_peer(folder: Path, build: Path, ours: dict[str, Any]) -> None:
    side, steps = RUNS[0]
    shape = [steps, side, side, side]
    plume(2, folder, side, steps, RANK, "out.npz", "all.raw")
    measured = smln("error", folder / "all.raw", folder / "out.npz", "--shape", commas(shape), "--dtype", "f8")
    header("On two ranks", "Seconds", "Peak MiB", "Error")
    row("smln", f"{ours['total']:.2f}", f"{ours['peak']:.0f}", f"{measured['exact_error']:.2g}")

    driver = next(path for path in build.resolve().rglob("sthosvd") if path.is_file())
    runs = [tuckermpi(driver, folder, shape, grid) for grid in ["1 1 2 1", "1 1 1 2"] * ROUNDS]
    seconds, run = min(runs)
    error = float(re.findall(r"Error bound: (\S+)", run.output)[0])
    row("TuckerMPI's decomposition", f"{seconds:.2f}", f"{run.peak_mib:.0f}", f"{error:.2g}")
    row("Its whole driver", f"{min(run.seconds for _, run in runs):.2f}", "", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuckermpi", type=Path, help="a CMake build of TuckerMPI, with TUCKER_ENABLE_MPI")
    build = parser.parse_args().tuckermpi
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", CRATE / "smln.pc"], text=True).split()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(["mpicc", "-O3", CRATE / "examples/plume.c", *flags, "-lm", "-o", folder / "plume"], check=True)
        header("Steps", "Ranks", "A solver's step, ms", "Sketching it, ms", "At the end, ms", "Sent, MB", "Speed-up")
        on_two_ranks = [report_scaling(folder, side, steps) for side, steps in RUNS]
        if build:
            report_peer(folder, build, on_two_ranks[0])


if __name__ == "__main__":
    main()
