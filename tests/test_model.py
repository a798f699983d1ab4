"""A result as a model: new data on its factors, and sums from them."""

import itertools

import numpy as np
import pytest
import xarray

import smln
from support import distance, smooth

SHAPE = (23, 17, 19)


@pytest.mark.parametrize("options", [{}, {"normalize": 2}, {"skip": 1}])
def test_new_slices_are_projected(options):
    data = smooth((40, 17, 19), 1e-4) * np.linspace(1, 50, 19)
    result = smln.tucker(data[:30], 5, passes=2, **options)
    weights = result.transform(data[30:])
    assert weights.shape == (10, *result.ranks[1:])
    assert distance(data[30:], result.inverse_transform(weights)) < 1e-4
    np.testing.assert_allclose(result.transform(data[30]), weights[0])
    np.testing.assert_allclose(result.inverse_transform(result.transform(result[:])), result[:], rtol=1e-9)
    with pytest.raises(ValueError, match=r"slices of shape \(17, 19\)"):
        result.transform(data[:, 1:])


def test_slices_with_gaps_are_fitted_where_they_have_values():
    land = smooth(SHAPE[1:], 0, 3) > 2.9
    data = xarray.DataArray(np.where(land, np.nan, smooth(SHAPE, 0)), dims=("time", "y", "x"))
    cloudy = data.where(np.random.default_rng(0).random(SHAPE) > 0.3)
    whole = smln.tucker(data.copy(data=smooth(SHAPE, 0)).T, 3)
    assert distance(smooth(SHAPE, 0), whole.inverse_transform(whole.transform(cloudy, "time"), "time").T) < 1e-4
    masked = smln.tucker(data, tol=1e-3)
    back = masked.inverse_transform(masked.transform(data))
    assert np.array_equal(np.isnan(back), np.isnan(data)) and distance(data, back) < 1e-3


def test_new_slices_cannot_be_normalised_by_themselves():
    with pytest.raises(ValueError, match="normalised by itself"):
        smln.tucker(smooth(SHAPE), 3, normalize=0).transform(smooth(SHAPE)[:5])


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("gaps, order", [(False, "C"), (True, "C"), (True, "F")])
@pytest.mark.parametrize("shape, options", [(SHAPE, {}), (SHAPE, {"normalize": 1}), ((1001, 5, 6), {"skip": 0})])
def test_sums_and_means_are_those_of_the_reconstruction(gaps, order, shape, options):
    data = smooth(shape, 0.01)
    if gaps:
        data[1:, 2:4, 1:5] = data[3::7, 0] = data[:, 1, 0] = np.nan
    result = smln.tucker(np.asarray(data, order=order), 4, **options)
    whole = result[:]
    for axes in [None, -1, *itertools.combinations(range(3), 1), *itertools.combinations(range(3), 2)]:
        np.testing.assert_allclose(result.mean(axes), np.nanmean(whole, axes), rtol=1e-9, strict=True)
        sums = np.where(np.isnan(whole).all(axes), np.nan, np.nansum(whole, axes))
        np.testing.assert_allclose(result.sum(axes), sums, rtol=1e-9)
    np.testing.assert_array_equal(np.mean(result, 0, keepdims=True), whole.mean(0, keepdims=True))
    np.testing.assert_array_equal(np.sum(result), whole.sum())


def test_jupyter_gets_a_table_in_which_names_stay_text():
    table = smln.tucker(xarray.DataArray(smooth(SHAPE), dims=("<i>", "y", "x"), name="<b>"), 3)._repr_html_()
    assert "<td>&lt;i&gt;</td>" in table and "<td>17</td>" in table and "<b>" not in table
