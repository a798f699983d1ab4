"""Results as operands, against the same operations on their reconstructions."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import xarray

import smln
from support import distance, report, run, smooth

SHAPE = (23, 29, 31)


def term(rank, seed, dtype="f8", shape=SHAPE):
    rng = np.random.default_rng(seed)
    core = rng.standard_normal((rank,) * 3) * 0.5 ** np.indices((rank,) * 3).sum(0)
    return smln.Tucker.from_factors(core.astype(dtype), [rng.standard_normal((n, rank)).astype(dtype) for n in shape])


def with_gaps(seed, order="C"):
    data = smooth(SHAPE, seed=seed)
    data[np.random.default_rng(seed).random(SHAPE) < 0.1] = np.nan
    return smln.tucker(np.asarray(data, order=order), 4)


OPERANDS = {
    "factors": lambda: term(5, 1),
    "single": lambda: term(5, 1, "f4"),
    "whole axis": lambda: smln.tucker(smooth(SHAPE), 4, skip=1),
    "normalised": lambda: smln.tucker(smooth(SHAPE) * np.logspace(0, 3, 31) + 50, 4, normalize=2),
    "normalised whole axis": lambda: smln.tucker(smooth(SHAPE) * np.logspace(0, 3, 31), 4, normalize=2, skip=2),
}


@pytest.mark.parametrize("make", OPERANDS.values(), ids=OPERANDS)
def test_operations_are_those_of_the_reconstructions(make):
    a, b = make(), term(4, 2)
    x, y = a[:].astype(float), b[:]
    close = 300 * float(np.finfo(a.dtype).eps)
    matrix = np.random.default_rng(0).standard_normal((7, 29))
    pairs = [
        (a + b, x + y),
        (2 * a - b / 4, 2 * x - y / 4),
        (-a * 0.5, -x / 2),
        (sum([a, b, a]), 2 * x + y),
        (a.mode_product(matrix, -2), np.einsum("lj,ijk->ilk", matrix, x)),
        (a.mode_product(scipy.sparse.csr_array(matrix), 1), np.einsum("lj,ijk->ilk", matrix, x)),
        (smln.add([a, b], weights=[2, -3], rank=31), 2 * x - 3 * y),
    ]
    for found, expected in pairs:
        assert isinstance(found, smln.Tucker) and distance(expected, found) < close
    assert a.norm() == pytest.approx(np.linalg.norm(x), close)
    assert a.inner(b) == pytest.approx(np.sum(x * y), abs=close * a.norm() * b.norm())
    for tol in (0.1, 1e-3):
        assert distance(x, a.truncate(tol=tol)) <= tol
        product = smln.multiply(a, b, tol=tol)
        assert distance(x * y, product) == pytest.approx(product.exact_error, abs=close) and product.error <= tol


def test_singular_values_and_the_error_against_size():
    a = term(6, 3)
    for axis, values in enumerate(a.singular_values):
        unfolding = np.moveaxis(a[:], axis, 0).reshape(SHAPE[axis], -1)
        np.testing.assert_allclose(values, np.linalg.svd(unfolding, compute_uv=False)[:6], rtol=1e-10)
    sizes = a.error_against_size
    assert (sizes[0].ranks, sizes[0].error, sizes[-1].ranks) == ((6, 6, 6), 0, (1, 1, 1))
    ranks, _, error = sizes[5]
    assert 0.9 * error <= distance(a, a.truncate(ranks)) <= 1.001 * error
    assert a.truncate({1: 2}).ranks == (6, 2, 6)


def test_numpy_operands_give_arrays():
    a = term(3, 4)
    x = a[:]
    for found, expected in [
        (a + x, 2 * x),
        (x - a, 0 * x),
        (x * a, x * x),
        (np.float64(2) * a, 2 * x),
        (a / x.max(), x / x.max()),
    ]:
        assert type(found) is np.ndarray
        np.testing.assert_allclose(found, expected)


def test_precision_follows_the_operands_and_the_tolerance():
    single, double = term(4, 5, "f4"), term(4, 6)
    assert [each.dtype for each in (single + single, single + double, smln.add([single], tol=1e-3))] == [
        "f4",
        "f8",
        "f4",
    ]
    fine = smln.add([single, single], tol=1e-9)
    assert fine.dtype == "f8" and fine.ranks == (4, 4, 4)


def test_a_sparse_matrix_is_not_made_dense():
    length = 1 << 20
    a = term(2, 3, shape=(length, 5, 7))
    shift = scipy.sparse.eye_array(length, k=1)
    np.testing.assert_allclose(a.mode_product(shift, 0)[:9], a[1:10], atol=1e-9)


def test_a_derived_result_claims_no_error_of_its_operands():
    a = smln.tucker(smooth(SHAPE, 0.3), tol=0.2)
    for exact in (a + a, 2 * a, a.mode_product(np.eye(23), 0)):
        assert (exact.exact_error, exact.estimated_error, exact.meta["tolerance"], exact.passes) == (
            None,
            None,
            None,
            0,
        )
        assert "error" not in repr(exact)
    cut = (a + a).truncate(1)
    assert cut.exact_error == pytest.approx(distance(a + a, cut), abs=1e-12)
    cut.save("cut.npz")
    assert smln.load("cut.npz").exact_error == pickle.loads(pickle.dumps(cut)).exact_error == cut.exact_error
    assert "of the last operation alone" in run("info", "cut.npz").stdout.decode()
    term(3, 1).save("made.npz", coded=True)
    assert report("info", "made.npz")["passes"] == 0


def test_gaps_spread_as_nan_does_and_sums_over_them_are_refused():
    a, b = with_gaps(1), with_gaps(2, "F")
    for found, expected in [(a - b, a[:] - b[:]), (3 * a, 3 * a[:]), (smln.multiply(a, b, rank=16), a[:] * b[:])]:
        np.testing.assert_allclose(found, expected, atol=1e-10)
    assert np.array_equal(np.isnan(a.truncate(2)), np.isnan(a))
    refused = [a.norm, lambda: b.inner(a), lambda: a.mode_product(np.eye(23), 0), lambda: smln.add([a, b], tol=0.1)]
    for call in [*refused, lambda: a.truncate(tol=0.1)]:
        with pytest.raises(ValueError, match=r"are missing; `filled\(\)`"):
            call()
    assert a.filled().norm() == pytest.approx(np.linalg.norm(a.core))


def test_labels_are_kept_where_they_still_hold():
    def labelled(dims, start, seed):
        coords = {dims[1]: start + np.arange(9.0)}
        return smln.tucker(xarray.DataArray(smooth((9, 9, 9), seed=seed), coords, dims, attrs={"units": "K"}), 3)

    a, b, shifted = labelled(("t", "y", "x"), 0, 1), labelled(("t", "y", "x"), 0, 2), labelled(("t", "y", "x"), 5, 2)
    assert (a - 2 * b).to_xarray().y[-1] == 8 and (a - b).to_xarray().units == "K"
    for bare in (a + shifted, smln.multiply(a, b, rank=2), a.mode_product(np.ones((2, 9)), "y")):
        assert bare.to_xarray().dims == ("t", "y", "x") and not bare.to_xarray().coords and not bare.to_xarray().attrs
    with pytest.raises(ValueError, match="different orders"):
        a + labelled(("t", "x", "y"), 0, 1)


def test_terms_that_cancel():
    a = term(5, 7)
    assert smln.add([a, a], weights=[1, -1], tol=1e-6).norm() == 0
    with pytest.raises(smln.ToleranceError, match="rounding in the operands") as raised:
        smln.add([a, 1e-11 * term(5, 8), a], weights=[1, 1, -1], tol=1e-8)
    assert distance(1e-11 * term(5, 8), raised.value.result) <= raised.value.result.error


def test_what_makes_no_sense_is_named():
    a, other = term(3, 1), term(3, 1, shape=(23, 29, 30))
    wide = [
        smln.Tucker.from_factors(
            np.ones(np.roll([3000, 1, 1], k)), [None if j == k else np.ones((3000, 1)) for j in range(3)]
        )
        for k in range(3)
    ]
    cases = [
        (ValueError, r"shapes differ: \[23, 29, 31\] against \[23, 29, 30\]", lambda: a + other),
        (ValueError, "shapes differ", lambda: smln.multiply(a, other, rank=2)),
        (ValueError, "matrix has shape", lambda: a.mode_product(np.ones((4, 23)), 1)),
        (ValueError, "finite", lambda: a * float("nan")),
        (ValueError, "at least one", lambda: smln.add([], rank=2)),
        (ValueError, "one number for each", lambda: smln.add([a, a], weights=[1], rank=2)),
        (ValueError, "factor has shape", lambda: smln.Tucker.from_factors(np.ones((2, 2)), [np.ones((5, 3))] * 2)),
        (ValueError, "from 2 to", lambda: smln.Tucker.from_factors(np.ones(2), [np.ones((5, 2))])),
        (TypeError, "from_factors", lambda: smln.Tucker((np.ones((2, 2)), [np.eye(5, 2)] * 2))),
        (TypeError, "not a ndarray", lambda: a.inner(a[:])),
        (TypeError, "smln.multiply", lambda: a * a),
        (TypeError, "rank or tol", lambda: smln.add([a])),
        (TypeError, "'same'", lambda: a.truncate("same")),
        (MemoryError, "needs", lambda: wide[0] + wide[1] + wide[2]),
    ]
    for kind, message, call in cases:
        with pytest.raises(kind, match=message):
            call()
