"""Passes over a sparse matrix of counts beside SciPy's `svds`, at the same rank. Each time is the best of five runs.

The counts are made up: each row is a document on one of 30 topics, whose words follow Zipf's law.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import smln
from common import header, row

# Rows, columns, words in all, and the rank.
CASES = [(20_000, 5_000, 2_000_000, 20), (20_000, 30_000, 2_000_000, 50), (100_000, 20_000, 1_000_000, 10)]
TOPICS = 30
SHARE_ON_TOPIC = 0.6
RUNS = 5


def counts(rows: int, columns: int, words: int) -> Any:
    rng = np.random.default_rng(0)
    weights = np.arange(1, columns + 1) ** -0.9
    topic_of = rng.integers(TOPICS, size=rows)
    vocabularies = np.array([rng.permutation(columns) for _ in range(TOPICS)])
    document = rng.integers(rows, size=words)
    common = rng.choice(columns, words, p=weights / weights.sum())
    word = np.where(rng.random(words) < SHARE_ON_TOPIC, vocabularies[topic_of[document], common], common)
    return scipy.sparse.coo_array((np.ones(words), (document, word)), (rows, columns)).tocsr()


def best(work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(RUNS):
        started = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - started)
    return min(times), outcome


def main() -> None:
    logging.getLogger("smln").setLevel(logging.ERROR)
    header("Matrix, rank", "`svds`: seconds", "Error", "3 passes: seconds", "Error", "6 passes: seconds", "Error")
    for rows, columns, words, rank in CASES:
        matrix = counts(rows, columns, words)
        seconds, (_, values, _) = best(partial(scipy.sparse.linalg.svds, matrix, rank))
        error = np.sqrt(1 - (values @ values) / (matrix.data @ matrix.data))
        cells = [f"{seconds:.2f}", f"{error:.4f}"]
        for passes in (3, 6):
            seconds, result = best(partial(smln.tucker, matrix, rank=rank, passes=passes))
            cells += [f"{seconds:.2f}", f"{result.error:.4f}"]
        row(f"{rows:,} × {columns:,}, {rank}", *cells)


if __name__ == "__main__":
    main()
