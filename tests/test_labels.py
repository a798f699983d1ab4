"""Results keep their coordinates and attributes, and axes go by name."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray

import smln
from climate import climate, save
from support import distance, refusal, report, run, smooth

RANKS = "time=4,lat=6,lon=7"


def assert_labelled_as(original, back):
    assert distance(original, back) < 0.005 and np.array_equal(np.isnan(original), np.isnan(back))
    xarray.testing.assert_identical(original, back.copy(data=original.values))


@pytest.mark.parametrize("name, flags", [("tas", []), ("wind", ["--coded"])])
def test_a_result_goes_back_to_a_data_set(name, flags):
    original = save(climate(), "a.nc")
    run("compress", "a.nc", "--var", name, "--tol", 5e-4, "-o", "r.npz", *flags)
    for output in "back.nc", "back.zarr":
        run("reconstruct", "r.npz", "-o", output)
    for back in (
        xarray.open_dataset("back.nc"),
        xarray.open_zarr("back.zarr"),
        xarray.open_dataset("r.npz", engine="smln"),
    ):
        assert_labelled_as(original[name], back[name])
        # Strict JSON has NaN only as text.
        back.attrs["threshold"] = float(back.threshold)
        xarray.testing.assert_identical(
            original[["time_bnds"]].drop_vars("height"), back[["time_bnds"]].drop_vars("height")
        )
    result = pickle.loads(pickle.dumps(smln.load("r.npz")))
    assert_labelled_as(original[name], result.to_xarray())
    run("reconstruct", "r.npz", "-o", "part.nc", "--slice", "time=2:5,lon=4")
    xarray.testing.assert_allclose(xarray.load_dataset("part.nc")[name], result.to_xarray()[2:5, :, 4])


def test_joined_files_share_their_times():
    parts = [save(climate(12, start), f"{at}.nc").pr for at, start in enumerate(["2001-01-01", "2001-01-13"])]
    joined = smln.tucker(["0.nc", "1.nc"], 23, var="pr", join=True).to_xarray()
    assert_labelled_as(xarray.concat(parts, "time", coords="minimal", compat="equals"), joined)
    stacked = smln.tucker(["0.nc", "1.nc"], 3, var="pr").to_xarray()
    assert set(stacked.coords) == {"lat", "lon", "height"} and stacked.dims == ("input", "time", "lat", "lon")


@pytest.mark.parametrize("lazy", [False, True])
def test_an_xarray_array_keeps_its_labels(lazy):
    array = climate().members.assign_coords(code=climate().code).convert_calendar("noleap").assign_attrs(n=np.int8(3))
    result = smln.tucker(array.chunk(time=5) if lazy else array, {"time": 11, "lat": 18}, normalize="member")
    result.save("r.npz")
    run("reconstruct", "r.npz", "-o", "back.nc")
    for back in smln.load("r.npz").to_xarray(), xarray.load_dataset("back.nc").members:
        assert_labelled_as(array, back)
    factors = result.factors_to_xarray()
    assert factors.core.dims == ("member", "time_pattern", "lat_pattern", "lon")
    assert np.array_equal(factors.lat_factor.sel(lat=0), result.factors[2][9])


def test_a_result_without_labels(tensor):
    run("compress", "a.npy", "--rank", 5, "-o", "r.npz")
    run("reconstruct", "r.npz", "-o", "back.nc", "--dtype", "f4")
    back = xarray.load_dataset("back.nc").data
    xarray.testing.assert_allclose(back, smln.load("r.npz").to_xarray())
    assert back.dtype == "f4" and back.dims == ("dim_0", "dim_1", "dim_2")
    assert "have no names" in refusal("compress", "a.npy", "--rank", "time=3", "-o", "r.npz")


def test_a_selection_computes_no_more_than_itself():
    sketch = smln.Sketch((2000, 500, 500), 2, maps="khatri-rao")
    sketch.add_cp([1.0], [np.arange(1.0, n + 1)[:, None] for n in sketch.shape])
    lazy = sketch.recover().to_xarray()
    tracemalloc.start()
    series, mean = lazy.isel(dim_1=[4, 1], dim_2=2).values, sketch.recover().mean((1, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(series, np.outer(np.arange(1, 2001), [15, 6]))
    np.testing.assert_allclose(mean, np.arange(1, 2001) * 250.5**2)
    assert peak < 5e6 and lazy[:0].values.shape == (0, 500, 500)


def test_names_stand_for_numbers():
    save(climate(), "a.nc")
    given = ["a.nc", "--var", "members", "-o", "r.npz"]
    by_name = [
        "--rank",
        RANKS,
        "--normalize",
        "member",
        "--order",
        "lon,time,lat",
        "--oversample",
        "lon=9,time=8,lat=7",
    ]
    by_number = ["--rank", "2,4,6,7", "--skip", 0, "--normalize", 0, "--order", "3,1,2", "--oversample", "0,8,7,9"]
    ours, theirs = report("compress", *given, *by_name), report("compress", *given, *by_number)
    assert all(ours[key] == theirs[key] for key in ("ranks", "settings", "normalize", "estimated_error"))
    assert report("compress", *given, "--tol", 0.5, "--max-rank", "lon=1", "--skip", "time")["ranks"][1::2] == [12, 1]
    for flags in ["--rank", "level=3"], ["--rank", 3, "--skip", "level"], ["--rank", 3, "--normalize", "level"]:
        assert "member, time, lat, lon" in refusal("compress", *given, *flags)
    assert "twice" in refusal("compress", *given, "--rank", "lat=3,2=4")
    assert "every axis or none" in refusal("compress", *given, "--rank", "lat=3,4", status=2)
    with pytest.raises(ValueError, match="member, time, lat, lon"):
        smln.tucker(climate().members, 3, skip="level")

    run("sketch", "a.nc", "--var", "pr", "--rank", RANKS, "--within", "time=30", "--at", "time=12", "-o", "s.npz")
    told = report("recover", "s.npz", "--rank", "lat=2", "-o", "r.npz")
    assert (told["shape"], told["ranks"]) == ([30, 19, 23], [4, 2, 7])
    assert smln.Sketch.load("s.npz").recover({"lon": 3}).ranks == (4, 6, 3)


@pytest.mark.parametrize("name", ["r.nc", "r.zarr"])
def test_a_misleading_name_gets_a_note(tensor, name):
    (note,) = report("compress", "a.npy", "--rank", 3, "-o", name)["notes"]
    assert ".npz" in note and "smln pack" in note and smln.load(name).ranks == (3, 3, 3)


@pytest.mark.parametrize("order", "CF")
def test_the_error_of_each_step_is_drawn(order):
    data = smooth((9, 21, 22), 0.01)
    np.save("a.npy", np.asarray(data, order=order))
    run("compress", "a.npy", "--rank", 3, "-o", "r.npz")
    errors = report("error", "a.npy", "r.npz", "--plot", "steps.svg")["step_errors"]
    np.testing.assert_allclose(errors, [distance(*pair) for pair in zip(data, smln.load("r.npz")[:], strict=True)])
    assert "Error by step" in Path("steps.svg").read_text()
