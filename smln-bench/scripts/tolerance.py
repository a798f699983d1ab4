"""Error and size of `smln compress --tol` beside ST-HOSVD at the same tolerance.

Each argument is an input with any flags that reading it needs, such as "ocean.nc --var tos".
ST-HOSVD has missing entries replaced by the mean; both errors are over the observed ones.
"""

from __future__ import annotations

import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np

from common import error, header, row, smln, st_hosvd, stored


def main() -> None:
    header("Array", "Tolerance", "Passes", "Error", "Numbers", "ST-HOSVD's error", "Its numbers", "Size ratio")
    with tempfile.TemporaryDirectory() as folder:
        result, values = Path(folder, "out.npz"), Path(folder, "values.npy")
        for source in map(shlex.split, sys.argv[1:]):
            smln("compress", *source, "-o", result, "--rank", 10**9, "--precision", "f64")
            smln("reconstruct", result, "-o", values)
            a = np.load(values)
            filled = np.nan_to_num(a, nan=np.nanmean(a))
            # A large mean makes every relative error small, so tolerances follow the spread.
            spread = np.nanstd(a) / np.sqrt(np.nanmean(a**2))
            for tol in (float(f"{share * spread:.0e}") for share in (0.3, 0.1, 0.02)):
                ours = smln("compress", *source, "-o", result, "--tol", tol)
                core, factors = st_hosvd(filled, tol=tol * float(np.sqrt(np.nansum(a**2)) / np.linalg.norm(filled)))
                exact, numbers, theirs = (
                    smln("error", *source, result)["exact_error"],
                    ours["stored_numbers"],
                    stored(core, factors),
                )
                cells = (
                    ours["passes"],
                    f"{exact:.3g}",
                    numbers,
                    f"{error(a, core, factors):.3g}",
                    theirs,
                    f"{numbers / theirs:.2f}",
                )
                row(Path(source[0]).name, tol, *cells)


if __name__ == "__main__":
    main()
