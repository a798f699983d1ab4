"""The error of `smln compress --rank` as a multiple of in-memory ST-HOSVD's at the same rank, and the
estimate as a multiple of the error.

Each argument is a .npy file with no missing values and its ranks, such as pines.npy:30,30,10.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np

from common import commas, error, header, row, smln, st_hosvd

SEEDS = 5
ADAPTIVE = ["--maps", "adaptive"]
METHODS: list[list[str]] = [["--paper"], [], ADAPTIVE, ["--oversample", "2x"], ["--passes", "2"]]


def main() -> None:
    header("Array", "Rank", "As published", "Default", "Adaptive", "With 2x", "Two passes", "Estimate over error")
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.npz")
        for path, _, listed in (argument.rpartition(":") for argument in sys.argv[1:]):
            a, ranks = np.load(path).astype(float), [int(rank) for rank in listed.split(",")]
            best, medians, estimates = error(a, *st_hosvd(a, ranks)), [], []
            for flags in METHODS:
                errors = []
                for seed in range(SEEDS):
                    report = smln("compress", path, "-o", result, "--rank", commas(ranks), "--seed", seed, *flags)
                    errors.append(smln("error", path, result)["exact_error"])
                    if flags in ([], ADAPTIVE):
                        estimates.append(report["estimated_error"] / errors[-1])
                medians.append(f"{np.median(errors) / best:.2f}")
            row(Path(path).stem, tuple(ranks), *medians, f"{min(estimates):.2f} to {max(estimates):.2f}")


if __name__ == "__main__":
    main()
