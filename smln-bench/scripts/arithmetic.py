"""Rounded sums and products beside forming the tensor, and beside TensorLy and pyttb where those are installed.

Each way runs in a process of its own. Those that form the tensor need eight bytes for each entry, two or three times.
"""

from __future__ import annotations

import argparse
import importlib.util
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import smln
from common import Array, header, row, run, st_hosvd

RANK, TERM_RANK = 40, 20
DECAY = 0.6


def terms(size: int, count: int, rank: int) -> list[smln.Tucker]:
    """Random tensors whose singular values fall by about `DECAY` each."""
    rng = np.random.default_rng(0)
    weights = DECAY ** np.indices((rank,) * 3).sum(0)

    def term() -> smln.Tucker:
        factors = [np.linalg.qr(rng.standard_normal((size, rank)))[0] for _ in range(3)]
        return smln.Tucker.from_factors(rng.standard_normal(weights.shape) * weights, factors)

    return [term() for _ in range(count)]


def formed_sum(operands: list[smln.Tucker]) -> Array:
    """With all terms in one product along the first axis."""
    size = operands[0].shape[0]
    first = np.hstack([operand.factors[0] for operand in operands])
    total = np.empty((size,) * 3)
    for start in range(0, size, 20):
        rest = [each.factors[1][start : start + 20] @ each.core @ each.factors[2].T for each in operands]
        total[:, start : start + 20] = np.tensordot(first, np.concatenate(rest), 1)
    return total


def formed_product(operands: list[smln.Tucker]) -> Array:
    product = np.asarray(operands[0])
    for start in range(0, len(product), 20):
        product[start : start + 20] *= operands[1][start : start + 20]
    return product


def error_of_projection(dense: Array, core: Array) -> float:
    assert core.shape == (RANK,) * 3, core.shape
    return float(np.sqrt(1 - (np.linalg.norm(core) / np.linalg.norm(dense)) ** 2))


def by_numpy(dense: Array) -> float:
    return error_of_projection(dense, st_hosvd(dense, (RANK,) * 3)[0])


def by_pyttb(dense: Array) -> float:
    import pyttb

    found = pyttb.hosvd(pyttb.tensor(dense.T, copy=False), 0.5, verbosity=0, ranks=[RANK] * 3)
    return error_of_projection(dense, found.core.data)


def by_tensorly(dense: Array) -> float:
    from tensorly.decomposition import tucker

    return error_of_projection(dense, tucker(dense, [RANK] * 3, n_iter_max=1, svd="randomized_svd")[0])


ROUNDERS = {"ST-HOSVD in NumPy": by_numpy, "pyttb": by_pyttb, "TensorLy": by_tensorly}


def prepare(job: str, way: str, size: int) -> Callable[[], Any]:
    """The work to be timed, which returns its error."""
    if job == "dense":
        dense = np.asarray(terms(size, 1, RANK + TERM_RANK)[0])
        return lambda: smln.tucker(dense, RANK).error
    is_product = job == "product"
    operands = terms(size, 2, RANK) if is_product else terms(size, int(job), TERM_RANK)
    if way in ROUNDERS:
        return lambda: ROUNDERS[way](formed_product(operands) if is_product else formed_sum(operands))
    if is_product:
        goal: dict[str, Any] = {"rank": RANK} if way == "smln" else {"tol": 0.03}
        return lambda: smln.multiply(operands[0], operands[1], **goal).error
    return lambda: smln.add(operands, rank=RANK).error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1000, help="the length of each axis")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        work = prepare(args.one[0], args.one[1], args.size)
        started = time.perf_counter()
        error = work()
        return print(time.perf_counter() - started, error)

    peers = ["ST-HOSVD in NumPy", *(name for name in ("pyttb", "TensorLy") if importlib.util.find_spec(name.lower()))]
    jobs = [
        ("One pass over a dense tensor", "dense", ["smln"]),
        ("A sum of 100 terms", "100", ["smln", *peers]),
        ("A sum of 1,000 terms", "1000", ["smln"]),
        ("A product", "product", ["smln", "smln, at a tolerance of 0.03", *peers]),
    ]
    header("Job", "Way", "Seconds", "Peak MiB", "Error")
    for title, job, ways in jobs:
        for way in ways:
            try:
                done = run([sys.executable, __file__, "--size", args.size, "--one", job, way])
            except (RuntimeError, TimeoutError):
                row(title, way, "failed", "", "")
                continue
            seconds, error = map(float, done.output.split()[-2:])
            row(title, way, f"{seconds:.3g}", f"{done.peak_mib:.0f}", f"{error:.3g}")


if __name__ == "__main__":
    main()
