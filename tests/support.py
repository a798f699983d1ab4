"""Runs the built command, and reads its files with NumPy alone."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SMLN = Path(os.environ.get("SMLN", ROOT / "target/release/smln"))


def run(*args, stdin=b"", status=0, **options):
    done = subprocess.run([SMLN, *map(str, args)], input=stdin, capture_output=True, timeout=120, **options)
    assert done.returncode == status and b"panicked" not in done.stderr, done.stderr.decode()
    return done


def report(*args, **options):
    return json.loads(run(*args, "--json", **options).stdout)


def refusal(*args, status=1, **options):
    return run(*args, status=status, **options).stderr.decode()


def expand(path):
    with np.load(path) as saved:
        tensor = saved["core"].astype(float)
        for axis in range(tensor.ndim):
            if f"factor_{axis}" in saved:
                tensor = np.moveaxis(np.tensordot(saved[f"factor_{axis}"], tensor, (1, axis)), 0, axis)
    return tensor


def distance(exact, other):
    """Relative, over the entries at which `exact` is not NaN. A NaN in `other` there makes it NaN."""
    assert np.shape(exact) == np.shape(other)
    exact, other = np.asarray(exact, float), np.asarray(other, float)
    known = ~np.isnan(exact)
    return np.linalg.norm((exact - other)[known]) / np.linalg.norm(exact[known])


def smooth(shape, noise=1e-3, seed=0):
    """A tensor of rank 3, plus noise."""
    rng = np.random.default_rng(seed)
    grids = np.meshgrid(*[np.linspace(0, rng.uniform(2, 5), n) for n in shape], indexing="ij", sparse=True)
    return 2 + np.sin(sum(grids)) + noise * rng.standard_normal(shape)


def values_read(*args, stdin=b""):
    """What the command reads: at full rank in f64 it compresses nothing."""
    run("compress", *args, "-o", "whole.npz", "--rank", 100_000, "--precision", "f64", stdin=stdin)
    run("reconstruct", "whole.npz", "-o", "whole.npy")
    return np.load("whole.npy")


def assert_reads(expected, *args, rtol=1e-14, **options):
    expected = np.ma.filled(np.ma.asarray(expected).astype(float), np.nan)
    np.testing.assert_allclose(values_read(*args, **options), expected, rtol=rtol, strict=True)


def ffmpeg(*args):
    return subprocess.run(["ffmpeg", "-v", "error", "-y", *map(str, args)], capture_output=True, check=True).stdout


def notes(*args, **options):
    """The notes on compressing some input, as one text."""
    goal = [] if {"--rank", "--tol"} & set(args) else ["--rank", 1]
    return "\n".join(report("compress", *args, *goal, "-o", "noted.npz", **options)["notes"])


def unread(*args, **options):
    """Why some input is refused."""
    return refusal("compress", *args, "-o", "refused.npz", "--rank", 1, **options)
