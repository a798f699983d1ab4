"""Files of every format version still open whole, and their sketches can go on.

Never write these files again: a release has promised to read them. Those of version 1 were made from `tensor()`,
the sketches from its first 12 slices, with `--rank 3,3,2 --seed 7 --precision f32`
and the flags in their names. The tests of the others say how they were made.
"""

import hashlib
import shutil

import numpy as np
import pytest
import xarray

import smln
from climate import assert_same, climate, save
from frames import kind_of
from support import ROOT, distance, expand, report, run

FOLDER = ROOT / "tests/fixtures/version-1"
SECOND = ROOT / "tests/fixtures/version-2"
THIRD = ROOT / "tests/fixtures/version-3"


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


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()[:16]


def test_a_store_decodes_to_the_same_bits_and_can_go_on():
    """`pack --max-error 0.01 --chunks 16` of `tensor()` in f32 with gaps: its first 12 slices, and then the rest."""
    exact = tensor().astype("f4")
    exact[2:9, 3:13, 4] = np.nan
    shutil.copy(SECOND / "array.zarr.zip", "a.zarr.zip")
    smln.pack(exact[:3], "a.zarr.zip", max_error=0.01, append=True)
    run("reconstruct", "a.zarr.zip", "-o", "a.npy")
    np.testing.assert_allclose(np.load("a.npy"), np.concatenate([exact, exact[:3]]), rtol=0, atol=0.01)
    assert digest(np.load("a.npy")[:20]) == "646d814f2693e6ed"


def test_a_data_set_opens_whole_and_can_go_on():
    """`pack --max-error 0.02` of `climate(6)` as NetCDF, and then of the 3 days after."""
    days = [(6, "2001-01-01"), (3, "2001-01-07"), (2, "2001-01-10")]
    parts = [save(climate(*part), "next.nc") for part in days]
    shutil.copy(SECOND / "data-set.zarr.zip", "a.zarr.zip")
    run("pack", "next.nc", "-o", "a.zarr.zip", "--max-error", 0.02, "--append")
    run("reconstruct", "a.zarr.zip", "-o", "back.nc")
    back = xarray.load_dataset("back.nc")
    assert_same(xarray.concat(parts, "time", "minimal", "minimal", "equals"), back, max_error=0.02)
    assert digest(back.members[:, :9]) == "4c260d1ca5ec9156"


def test_a_coded_result_opens_with_its_labels():
    """`compress --var tas --rank 3,6,6 --passes 2 --coded` of `climate(6)` as NetCDF."""
    original, result = save(climate(6), "a.nc").tas, smln.load(SECOND / "result-coded-labelled.npz")
    assert (
        distance(original, result) == pytest.approx(result.error, rel=1e-3)
        and digest(result.core) == "3bb7a1a8ddb5bc08"
    )
    xarray.testing.assert_identical(result.to_xarray().copy(data=original.values), original)


def test_each_later_kind_of_frame_decodes_to_the_same_bits():
    """`smln.encode` of the cases in frames.py that have these names."""
    with np.load(THIRD / "frames.npz") as frames:
        decoded = b"".join(smln.decode(frames[name].tobytes()).tobytes() for name in frames)
        assert {kind_of(frames[name].tobytes()) for name in frames} == {3, 6, 7, 8, 9}
    assert hashlib.sha256(decoded).hexdigest()[:16] == "08549e6f6db6c88f"


def test_a_data_set_with_a_relative_bound_opens_whole_and_can_go_on():
    """`pack --max-error 0.02,pr=1e-9 --max-relative-error pr=0.01` of `climate(6)`, and then of the 3 days after."""
    days = [(6, "2001-01-01"), (3, "2001-01-07"), (2, "2001-01-10")]
    parts = [save(climate(*part), "next.nc") for part in days]
    shutil.copy(THIRD / "data-set.zarr.zip", "a.zarr.zip")
    run("pack", "next.nc", "-o", "a.zarr.zip", "--append")
    run("reconstruct", "a.zarr.zip", "-o", "back.nc")
    back, whole = xarray.load_dataset("back.nc"), xarray.concat(parts, "time", "minimal", "minimal", "equals")
    assert_same(whole, back, max_error=0.02)
    assert (abs(back.pr - whole.pr) <= np.maximum(0.01 * whole.pr, 1e-9)).all()
    assert [digest(back.members[:, :9]), digest(back.pr[:9])] == ["72ac2e6a15da4068", "7c58e285fbc98c04"]
