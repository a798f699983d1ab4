"""Data with gaps: fitting the entries that exist, filling the rest, and patterns that are the data's own."""

import numpy as np
import pytest
import xarray

import smln
from support import distance, refusal, report, run


def of_rank(rank, shape, seed=0):
    """Of that rank exactly, with no likeness between neighbours."""
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal((n, rank)) for n in shape]
    return np.asarray(smln.Tucker.from_factors(rng.standard_normal((rank,) * len(shape)), factors))


def at_random(share, shape):
    return np.random.default_rng(1).random(shape) < share


def in_boxes(shape):
    gaps = np.zeros(shape, bool)
    gaps[5:15, 3:17] = gaps[25:, 20:30, 10:25] = True
    return gaps


CASES = {
    "a fifth": (3, at_random(0.2, (41, 43, 47))),
    "most": (3, at_random(0.7, (41, 43, 47))),
    "boxes": (4, in_boxes((41, 43, 47))),
    "matrix": (5, at_random(0.3, (211, 149))),
    "four axes": (2, at_random(0.5, (13, 17, 19, 11))),
}


@pytest.mark.parametrize("rank, gaps", CASES.values(), ids=CASES)
@pytest.mark.parametrize("order", "CF")
def test_low_rank_is_found_and_gives_the_missing_entries(rank, gaps, order):
    whole = of_rank(rank, gaps.shape)
    data = np.asarray(np.where(gaps, np.nan, whole), order=order)
    at_rank = smln.tucker(data, rank, passes=60)
    assert at_rank.exact_error < 1e-9 and distance(whole, at_rank.filled()) < 1e-8
    assert np.array_equal(np.isnan(at_rank), gaps) and at_rank.filled().missing == 0
    within = smln.tucker(data, tol=1e-4)
    assert within.ranks == at_rank.ranks and distance(data, within) <= 1e-4 and distance(whole, within.filled()) < 1e-3


def test_ranks_that_are_too_high_converge_too():
    data = np.where(at_random(0.2, (41, 43, 47)), np.nan, of_rank(3, (41, 43, 47))).astype("f4")
    result = smln.tucker(data, (7, 8, 9), passes=40)
    assert result.ranks == (7, 8, 9) and result.exact_error < 1e-5 and result.passes < 40
    assert smln.tucker(data, tol=1e-2, max_rank=10).ranks == (3, 3, 3)
    assert smln.tucker(data, tol=1e-2, normalize=2).ranks <= (4, 4, 4)
    with pytest.raises(smln.ToleranceError, match="raise the maximum rank") as raised:
        smln.tucker(data, tol=1e-2, max_rank=2)
    assert raised.value.result.error < 1.01 * smln.tucker(data, 2, passes=20).error


@pytest.mark.parametrize("passes", [None, 3, 10, 14])
def test_a_tolerance_holds_where_there_is_no_low_rank_to_find(passes):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        gaps = (rng.random((1, 3, 3)) < 0.3) | (rng.random((39, 3, 3)) < 0.1)
        data = np.where(gaps, np.nan, rng.standard_normal(gaps.shape))
        assert distance(data, smln.tucker(data, tol=1e-5, passes=passes)) <= 1e-5


def test_the_command_writes_the_filled_values():
    whole = of_rank(3, (31, 37, 41))
    np.save("a.npy", np.where(at_random(0.7, whole.shape), np.nan, whole))
    said = " ".join(report("compress", "a.npy", "--rank", 3, "-o", "a.npz")["notes"])
    assert "passes" in said and "not of low rank" not in said and "include the values that were filled in" in said
    run("compress", "a.npy", "--tol", 1e-6, "-o", "a.npz")
    run("reconstruct", "a.npz", "--filled", "--slice", "3:9", "-o", "filled.npy")
    assert distance(whole[3:9], np.load("filled.npy")) < 1e-5
    assert report("info", "a.npz")["singular_values_include_fills"]
    run("pack", "a.npy", "--tol", 0.1, "-o", "a.zarr")
    assert "a store has no values" in refusal("reconstruct", "a.zarr", "--filled", "-o", "filled.npy")


WAYS = [{"rank": {"time": 4}, **more} for more in ({}, {"maps": "adaptive"}, {"passes": 2}, {"passes": 5})]
WAYS += [{"tol": 1e-3, "skip": ["y", "x"], **more} for more in ({}, {"passes": 1}, {"passes": 1, "oversample": 9})]


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("dims, order", [("time y x", "C"), ("time y x", "F"), ("y time x", "C")])
def test_land_counts_for_nothing(options, dims, order):
    rng = np.random.default_rng(2)
    y, x = np.ix_(np.linspace(0, 3, 19), np.linspace(0, 3, 23))
    patterns = np.stack([np.sin(k * x + y) / (1 + k) for k in range(4)])
    sea = np.where(x + y < 2.5, np.nan, np.tensordot(rng.standard_normal((61, 4)), patterns, 1))
    data = xarray.DataArray(sea, dims=("time", "y", "x")).transpose(*dims.split())
    result = smln.tucker(data.copy(data=np.asarray(data, order=order)), **options)
    _, values, vectors = np.linalg.svd(np.nan_to_num(sea).reshape(61, -1), full_matrices=False)
    along = data.dims.index("time")
    np.testing.assert_allclose(result.singular_values[along], values[:4], rtol=1e-4)
    found = np.moveaxis(result.core, along, 0).reshape(4, -1) / values[:4, None]
    np.testing.assert_allclose(np.abs(found @ vectors[:4].T), np.eye(4), atol=1e-4)
    assert distance(data, result) < options.get("tol", 1e-4) and "filled in" not in " ".join(result.notes)


def test_new_slices_are_put_in_the_order_of_the_coordinates(caplog):
    data = xarray.DataArray(of_rank(3, (30, 17, 19)), {"y": np.linspace(50, 40, 17)}, ("time", "y", "x"))
    model = smln.tucker(data[:20], 3)
    shuffled = data[20:].isel(y=np.random.default_rng(0).permutation(17))
    np.testing.assert_array_equal(model.transform(shuffled), model.transform(data[20:]))
    np.testing.assert_array_equal(model.transform(data[20:].assign_coords(y=data.y + 1)), model.transform(data[20:]))
    assert "taken by position" in caplog.text
    with pytest.raises(ValueError, match="runs the other way"):
        model.transform(data[20:].assign_coords(y=-data.y))
    with pytest.raises(TypeError, match="Entries"):
        model.transform(smln.Entries([[0, 1, 2]], [1.0], (1, 17, 19)))
