"""Tucker results whose core and factors are coded."""

import json
from pathlib import Path

import numpy as np
import pytest

import smln
from support import distance, report, run


@pytest.fixture
def field():
    """Its singular values fall slowly, to a floor of noise. Saved as a.npy."""
    t, y, x = np.ix_(*[np.linspace(0, 1, n) for n in (71, 89, 97)])
    noise = 0.05 * np.random.default_rng(0).standard_normal((71, 89, 97))
    array = (np.sin(40 * np.hypot(x - t, y - t * t)) / (1 + 5 * x) + 0.5 + noise).astype("f4")
    np.save("a.npy", array)
    return array


def version(path):
    with np.load(path) as saved:
        return json.loads(saved["meta.json"])["format_version"]


@pytest.mark.parametrize("flags", [[], ["--passes", 2], ["--skip", 0], ["--normalize", 2], ["--precision", "f64"]])
def test_a_coded_result_is_much_smaller_for_little_more_error(field, flags):
    plain = report("compress", "a.npy", "--rank", 24, "-o", "plain.npz", *flags)
    coded = report("compress", "a.npy", "--rank", 24, "-o", "coded.npz", "--coded", *flags)
    mean, scale = (field.mean((0, 1)), field.std((0, 1))) if "--normalize" in flags else (0, 1)
    results = (np.asarray(smln.load(name)) for name in ("plain.npz", "coded.npz"))
    before, after = (distance((field - mean) / scale, (result - mean) / scale) for result in results)
    assert before < after <= 1.05 * before and np.load("coded.npz")["coded"].size < 4 * plain["stored_numbers"] / 10
    if "--passes" in flags:
        assert coded["exact_error"] == pytest.approx(after, rel=1e-4)
    else:
        # Rounding drops some of a sketch's own noise, which the estimate does not count on.
        assert after / before - 0.01 <= coded["estimated_error"] / plain["estimated_error"] <= 1.05
    assert (version("plain.npz"), version("coded.npz"), report("info", "coded.npz")["format_version"]) == (1, 2, 2)
    loaded = smln.load("coded.npz")
    assert list(loaded.ranks) == plain["ranks"] == coded["ranks"]
    assert all(np.allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-5) for factor in loaded.factors)


@pytest.mark.parametrize("tol", [0.1, 1e-3])
@pytest.mark.parametrize("gaps, flags", [(False, []), (True, []), (False, ["--normalize", 2])])
def test_the_total_stays_within_a_tolerance(field, tol, gaps, flags):
    if gaps:
        field[:, 20:40, 30:70] = np.nan
        np.save("a.npy", field)
    told = report("compress", "a.npy", "--tol", tol, "-o", "coded.npz", "--coded", *flags)
    back = np.asarray(smln.load("coded.npz"))
    assert (told["tolerance"], told["tolerance_reached"], version("coded.npz")) == (tol, True, 2)
    assert distance(field, back) == pytest.approx(told["original_error"] or told["exact_error"], rel=1e-3)
    assert distance(field, back) <= tol and np.array_equal(np.isnan(back), np.isnan(field))


def test_a_sketch_is_recovered_and_coded(field):
    run("sketch", "a.npy", "--rank", 40, "-o", "sketch.npz")
    told = report("recover", "sketch.npz", "--tol", 0.2, "--coded", "-o", "coded.npz")
    assert told["tolerance_reached"] and distance(field, smln.load("coded.npz")) <= 0.2
    missed = report("recover", "sketch.npz", "--tol", 1e-5, "--coded", "-o", "coded.npz", status=3)
    assert "the tolerance 1e-5 was not reached" in missed["notes"][0]


def test_python_saves_coded_and_keeps_a_guarantee(field):
    result = smln.tucker(field, 24, passes=2)
    result.save("plain.npz")
    result.save("coded.npz", coded=True)
    loaded = smln.load("coded.npz")
    assert 0.99 * distance(field, loaded) <= loaded.error <= 1.05 * result.error
    assert Path("coded.npz").stat().st_size < Path("plain.npz").stat().st_size / 10
    loaded.save("again.npz")
    assert version("again.npz") == 1
    smln.tucker(field, tol=0.05).save("coded.npz", coded=True)
    assert distance(field, smln.load("coded.npz")) <= 0.05


def test_a_result_without_error_is_left_as_it_is():
    np.save("a.npy", np.zeros((20, 30)))
    told = report("compress", "a.npy", "--rank", 2, "--coded", "-o", "coded.npz")
    assert "not coded" in told["notes"][-1] and not np.asarray(smln.load("coded.npz")).any()
