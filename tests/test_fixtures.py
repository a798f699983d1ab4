"""Files of every format version still open whole, and their sketches can go on.

Never write these files again: a release has promised to read them. Each was made from `tensor()`,
the sketches from its first 12 slices, with `--rank 3,3,2 --seed 7 --precision f32`
and the flags in its name.
"""

import numpy as np
import pytest

import smln
from support import ROOT, distance, expand, report, run

FOLDER = ROOT / "tests/fixtures/version-1"


def tensor():
    t, y, x = np.ogrid[:20, :16, :13]
    return 5 + np.sin(0.3 * t + 0.1 * y) * np.cos(0.2 * x) + 0.01 * ((7 * t + 11 * y + 13 * x) ** 2 % 17)


def test_a_result_opens_whole():
    path, exact = FOLDER / "result-normalize-1-masked.npz", tensor()
    exact[2:9, 3:13, 4] = np.nan
    result, shown = smln.load(path), report("info", path)
    with np.load(path) as saved:
        stored = expand(path) * saved["normalize_scale"][:, None] + saved["normalize_mean"][:, None]
    np.testing.assert_allclose(result, np.where(np.isnan(exact), np.nan, stored), rtol=1e-6)
    assert distance(exact, result) < 0.02 and result.ranks == (3, 3, 2) and result.dtype == np.float32
    assert (shown["missing"], shown["settings"]["seed"], shown["source"]["dtype"]) == (70, 7, "float64")
    assert 0 < shown["estimated_error"] < 0.5


@pytest.mark.parametrize("maps", ["sparse", "gaussian", "khatri-rao"])
def test_a_sketch_goes_on_as_if_it_had_never_stopped(maps):
    """The noise makes a result depend on every map, so a changed one would show."""
    old, fresh = (
        smln.Sketch.load(FOLDER / f"sketch-maps-{maps}.npz"),
        smln.Sketch((-1, 16, 13), (3, 3, 2), seed=7, maps=maps, precision="f32"),
    )
    for frame in tensor()[12:]:
        old.append(frame)
    fresh.add(tensor())
    old.save("all.npz")
    run("recover", "all.npz", "-o", "a.npz")
    assert distance(fresh.recover(), expand("a.npz")) < 1e-4 < distance(tensor(), expand("a.npz")) < 0.03
    assert 0 < old.recover().error == pytest.approx(fresh.recover().error, rel=1e-3)
