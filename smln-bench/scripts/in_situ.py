"""Sketching inside an MPI solver, beside TuckerMPI's parallel driver on the same values.

It needs OpenMPI, and `cargo build --release -p smln-c`. The solver is smln-c/examples/plume.c. Each figure is the
best of five runs, and memory is the sum of the ranks' peaks. TuckerMPI's time is that of its decomposition alone, as it
reports it, on the faster of two grids of processes.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from common import header, row, smln

CRATE = Path(__file__).resolve().parents[2] / "smln-c"
ROUNDS = 5
ENVIRONMENT = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo", "OPENBLAS_NUM_THREADS": "1"}


def on_ranks(ranks: int, folder: Path, *command: object) -> tuple[str, float]:
    """What it prints, and its memory in MiB."""
    os.sync()
    wrapped = ["mpirun", "--allow-run-as-root", "-n", str(ranks), "/usr/bin/time", "-f", "peak %M", *map(str, command)]
    done = subprocess.run(wrapped, capture_output=True, text=True, check=True, cwd=folder, env=os.environ | ENVIRONMENT)
    return done.stdout, sum(map(int, re.findall(r"peak (\d+)", done.stderr))) / 1024


def plume(ranks: int, folder: Path, *arguments: object) -> dict[str, Any]:
    output, peak = on_ranks(ranks, folder, "./plume", *arguments)
    told = json.loads(output)
    return {**told, "peak": peak, "total": told["sketching"] + told["reducing"] + told["recovering"]}


def tuckermpi(driver: Path, folder: Path, shape: list[int], rank: int, grid: str) -> tuple[float, float, float]:
    """Its seconds, memory and error. Its arrays are in Fortran order."""
    (folder / "raw.txt").write_text("all.raw\n")
    parameters = {
        "Perform STHOSVD": "true",
        "STHOSVD directory": ".",
        "Global dims": " ".join(map(str, shape[::-1])),
        "Ranks": " ".join([str(rank)] * len(shape)),
        "Grid dims": grid,
    }
    (folder / "paramfile.txt").write_text("".join(f"{key} = {value}\n" for key, value in parameters.items()))
    output, peak = on_ranks(2, folder, driver, "--parameter-file", "paramfile.txt")
    seconds = max(float(line.rsplit(",", 1)[1]) for line in (folder / "runtime.csv").read_text().splitlines()[1:])
    return seconds, peak, float(re.findall(r"Error bound: (\S+)", output)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=160)
    parser.add_argument("--steps", type=int, default=150)
    parser.add_argument("--rank", type=int, default=16)
    parser.add_argument("--tuckermpi", type=Path, help="a CMake build of TuckerMPI, with TUCKER_ENABLE_MPI")
    args = parser.parse_args()
    shape, size = [args.steps, *[args.side] * 3], (args.side, args.steps, args.rank)
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", CRATE / "smln.pc"], text=True).split()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(["mpicc", "-O3", CRATE / "examples/plume.c", *flags, "-lm", "-o", folder / "plume"], check=True)
        rounds = [[plume(ranks, folder, *size, "out.npz") for ranks in (1, 2)] for _ in range(ROUNDS)]
        best = [min(runs, key=lambda run: run["total"]) for runs in zip(*rounds, strict=True)]
        header(
            "Ranks", "A solver's step, ms", "Sketching it, ms", "Reducing, ms", "Recovering, ms", "Sent, MB", "Speed-up"
        )
        for ranks, run in enumerate(best, 1):
            times = run["solving"] / args.steps, run["sketching"] / args.steps, run["reducing"], run["recovering"]
            cells = [f"{1e3 * seconds:.1f}" for seconds in times]
            row(ranks, *cells, f"{run['bytes_sent'] / 1e6:.2f}", f"{best[0]['total'] / run['total']:.2f}")

        plume(2, folder, *size, "out.npz", "all.raw")
        raw = [folder / "all.raw", "--shape", ",".join(map(str, shape)), "--dtype", "f8"]
        header("On two ranks", "Seconds", "Peak MiB", "Error")
        error = smln("error", *raw, folder / "out.npz")["exact_error"]
        row("smln", f"{best[1]['total']:.2f}", f"{best[1]['peak']:.0f}", f"{error:.2g}")
        if args.tuckermpi:
            driver = next(path for path in args.tuckermpi.resolve().rglob("sthosvd") if path.is_file())
            grids = ["1 1 2 1", "1 1 1 2"] * ROUNDS
            seconds, peak, error = min(tuckermpi(driver, folder, shape, args.rank, grid) for grid in grids)
            row("TuckerMPI", f"{seconds:.2f}", f"{peak:.0f}", f"{error:.2g}")


if __name__ == "__main__":
    main()
