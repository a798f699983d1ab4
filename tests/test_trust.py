"""Data on which an error figure could mislead, and the notes that say so."""

import re

import numpy as np
import pytest

import smln
from support import distance, notes, refusal, report, run, smooth


def back(path="noted.npz"):
    run("reconstruct", path, "-o", "back.npy")
    return np.load("back.npy")


@pytest.mark.parametrize("dtype, fill", [("f4", "1e20"), ("f8", "-1e30"), ("i2", "-9999"), ("f8", "-999")])
def test_a_dominant_constant_is_named_and_can_be_masked(dtype, fill):
    array = (100 * smooth((40, 50, 60))).astype(dtype)
    np.save("clean.npy", array)
    array[10:, :20, :15] = float(fill)
    np.save("a.npy", array)
    assert f"9000 entries are {fill}," in notes("a.npy") and f"--fill-value {fill}" in notes("a.npy")
    assert "fill" not in notes("clean.npy") and "no entry has" in notes("clean.npy", "--fill-value", fill)
    facts = report("compress", "a.npy", "--fill-value", fill, "--tol", 1e-2, "-o", "a.npz")
    truth = distance(
        np.where(array < -900, np.nan, array) if fill[0] == "-" else np.where(array > 900, np.nan, array), back("a.npz")
    )
    assert facts["missing"] == 9000 and truth <= 1e-2
    assert report("error", "a.npy", "a.npz")["exact_error"] == pytest.approx(truth, rel=1e-3)


def test_a_fill_value_that_overflows_or_cannot_occur():
    array = smooth((9, 10, 11)).astype("f4")
    array[:, 0] = 9.96921e36
    np.save("a.npy", array)
    assert "--fill-value" in refusal("compress", "a.npy", "--rank", 2, "-o", "a.npz")
    assert "99 entries" in notes("a.npy", "--fill-value", 9.96921e36)
    np.save("a.npy", np.ones((3, 3), "u1"))
    assert "no value of the stored type" in refusal("compress", "a.npy", "--fill-value", -9, "--rank", 2, "-o", "a.npz")


@pytest.mark.parametrize("variables", [3, 70])
@pytest.mark.parametrize("maps", [[], ["--maps", "sparse"]])
def test_a_normalised_pipe_is_judged_in_its_own_units_too(variables, maps):
    time = np.linspace(0, 1, 400)[:, None, None]
    array = np.stack([smooth((400, 6, 3000 // variables), 1e-3, seed) for seed in range(variables)], 1)
    job = ["compress", "-", "--tol", 1e-2, "--max-rank", 12, "--normalize", 1, *maps, "-o", "a.npz"]
    np.save("a.npy", array := array.astype("f4"))
    with open("a.npy", "rb") as file:
        facts = report(*job[:5], 40, *job[6:], stdin=file.read())
    assert 0.7 < facts["estimated_original_error"] / distance(array, back("a.npz")) < 2
    array[:, 1] *= np.exp(60 * (time - 1))
    np.save("a.npy", array)
    with open("a.npy", "rb") as file:
        facts = report(*job, stdin=file.read(), status=3)
    assert facts["estimated_error"] < 0.0075 and distance(array, back("a.npz")) > 1e-2
    assert any("in the data's own units" in note for note in facts["notes"])


@pytest.mark.parametrize("dtype, precision", [("f8", "f64"), ("f4", "f32"), ("f8", "f32")])
def test_rounding_is_not_normalised_to_unit_variance(dtype, precision):
    array = np.stack([smooth((40, 50, 60), 0, seed) for seed in range(3)], 1).astype(dtype)
    array[:, 1] = 14.62
    array[:, 1] += np.spacing(array[:, 1]) * np.random.default_rng(0).integers(-1, 2, (40, 50, 60))
    np.save("a.npy", array)
    facts = report("compress", "a.npy", "--tol", 1e-3, "--normalize", 1, "--precision", precision, "-o", "a.npz")
    assert max(facts["ranks"]) <= 5
    assert max(distance(array[:, at], back("a.npz")[:, at]) for at in range(3)) < 1e-3


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5])
def test_gaps_in_data_of_low_rank_are_refilled(share):
    array = smooth((40, 50, 60), 0)
    array[np.random.default_rng(0).random(array.shape) < share] = np.nan
    np.save("a.npy", array)
    for limit in ([], ["--max-rank", 5]):
        facts = report("compress", "a.npy", "--tol", 1e-4, *limit, "-o", "a.npz")
        assert max(facts["ranks"]) <= 5 and distance(array, back("a.npz")) <= 1e-4
    assert facts["max_error"] == pytest.approx(np.nanmax(np.abs(array - back("a.npz"))))
    assert report("compress", "a.npy", "--tol", 1e-1, "--passes", 4, "-o", "a.npz")["passes"] <= 4


@pytest.mark.parametrize("size, dtype", [(1e-42, "f4"), (1e-50, "f8")])
def test_values_too_small_for_single_precision(size, dtype):
    np.save("a.npy", array := (size * smooth((20, 30, 40))).astype(dtype))
    assert "too small for f32" in notes("a.npy", "--tol", 1e-3, "--precision", "f32")
    assert distance(array, back()) <= 1e-3
    assert "so small" in notes("a.npy", "--tol", 1e-3, "--precision", "f32", "--passes", 1, status=3)
    assert "so small" in notes("a.npy", "--rank", 3, "--precision", "f32")


def test_sizes_in_bytes_and_results_that_gain_nothing(tensor):
    facts = report("compress", "a.npy", "--tol", 1e-2, "-o", "a.npz")
    assert facts["byte_ratio"] == tensor.nbytes / facts["file_bytes"] and not facts["notes"]
    assert report("error", "a.npy", "a.npz")["max_error"] == pytest.approx(np.abs(tensor - back("a.npz")).max())
    np.save("warm.npy", 290 + tensor)
    assert "the mean alone" in notes("warm.npy", "--tol", 1e-2) and not notes("warm.npy", "--tol", 1e-4)
    np.save("noise.npy", np.random.default_rng(0).integers(-99, 99, (30, 30, 30), "i1"))
    assert "larger than the data" in notes("noise.npy", "--tol", 1e-2)
    np.savez_compressed("flat.npz", np.ones((300, 300)))
    assert "larger than its input" in notes("flat.npz", "--rank", 5)


def test_measuring_against_another_variable_is_told(tensor):
    np.savez("both.npz", rain=tensor, wind=-tensor)
    run("compress", "both.npz", "--var", "rain", "--rank", 3, "-o", "a.npz")
    assert "was read is wind" in report("error", "both.npz", "a.npz", "--var", "wind")["notes"][0]
    assert not report("error", "both.npz", "a.npz")["notes"]


def test_advice_on_a_missed_tolerance_can_be_followed():
    np.save("a.npy", noise := np.random.default_rng(0).normal(size=(40, 40, 40)))
    job, raw = ["--tol", 1e-2, "--max-rank", 3], ["--shape", "-1,40,40", "--dtype", "f8"]
    assert "raise the maximum rank, or allow more passes" in notes("a.npy", *job, "--passes", 1, status=3)
    piped = notes("-", *raw, *job, stdin=noise.tobytes(), status=3)
    assert "raise the maximum rank, or save the data to a file" in piped and "more passes" not in piped
    run("sketch", "a.npy", "--rank", 3, "-o", "s.npz")
    assert "sketch the data again" in refusal("recover", "s.npz", "--tol", 1e-2, "-o", "a.npz", status=3)


def test_a_piped_tolerance_with_fixed_maps_uses_the_memory_that_it_is_given():
    noise = np.random.default_rng(0).normal(size=(700, 40, 40)).astype("f4")
    job = ["-", "--shape", "-1,40,40", "--dtype", "f4", "--tol", 1e-2, "--maps", "sparse"]
    assert "give a memory limit" in notes(*job, stdin=noise.tobytes(), status=3)
    notes(*job, "--memory", "400M", stdin=noise.tobytes())
    assert distance(noise, back()) <= 1e-2


def test_a_refusal_for_memory_names_an_oversampling_that_fits():
    np.save("a.npy", np.zeros((7,) * 8, "f4"))
    arguments = ["compress", "a.npy", "--rank", 2, "--memory", "36M", "--threads", 2, "-o", "a.npz"]
    extra = re.search(r"an oversampling of (\d+) would fit", refusal(*arguments))[1]
    assert report(*arguments, "--oversample", extra)["estimate_is_rough"] is True
    assert "would fit" not in refusal(*arguments[:5], "1M", "-o", "a.npz")
    with pytest.raises(MemoryError, match="an oversampling of 2 would fit"):
        smln.Sketch((100,) * 12, 2, memory="1500M")


@pytest.mark.parametrize("shape", [(3001, 1501), (401, 2003), (101, 103)])
def test_further_passes_over_a_sparse_matrix_near_its_svd(shape):
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.02 * rng.gamma(0.3, 1, (shape[0], 6)) @ rng.gamma(0.3, 5, (6, shape[1]))).astype(float)
    least = np.linalg.norm(np.linalg.svd(counts, compute_uv=False)[5:]) / np.linalg.norm(counts)
    indices, values = np.argwhere(counts), counts[counts > 0]
    halves = smln.Entries(np.vstack([indices[::-1], indices]), np.hstack([values[::-1], values]) / 2, shape)
    for entries in (smln.Entries(indices, values, shape), halves):
        result = smln.tucker(entries, 5, passes=4)
        assert result.ranks == (5, 5) and result.exact_error == pytest.approx(distance(counts, result))
        assert result.exact_error < 1.01 * least
