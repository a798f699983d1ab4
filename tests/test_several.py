"""Several inputs as one array."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from support import assert_reads, distance, expand, notes, refusal, report, run, smooth, unread

ARRAY = (100 * smooth((5, 7, 11), noise=0.1)).astype("f4")


def test_several_inputs_are_stacked_or_joined():
    np.save("c.npy", ARRAY)
    np.save("f.npy", np.asfortranarray(ARRAY.astype("i2")))
    assert_reads(np.stack([ARRAY.astype("i2"), ARRAY]), "f.npy", "c.npy")
    np.save("short.npy", ARRAY[:2])
    assert_reads(np.concatenate([ARRAY, ARRAY[:2]]), "c.npy", "short.npy", "--join")
    assert "--join" in refusal("compress", "c.npy", "short.npy", "-o", "a.npz", "--rank", 1)
    for step, values in enumerate(ARRAY):
        Path(f"{step}.mpi").write_bytes(values.tobytes("F"))
    assert_reads(ARRAY[[3, 0, 4]], "3.mpi", "0.mpi", "4.mpi", "--shape", "7,11", "--dtype", "f4", "--layout", "f")


def month(path, start, name="tas", units="K", dims=("time", "y", "x"), **time_attributes):
    time = ("time", start + np.arange(5.0), {"units": "days since 2000-01-01", **time_attributes})
    xarray.Dataset({name: (dims, ARRAY[..., :7], {"units": units})}, {"time": time}).to_netcdf(path)


def test_joined_inputs_hold_the_same_thing():
    month("a.nc", 0)
    for difference, named in [
        ({"name": "rain"}, "variable is rain"),
        ({"units": "degC"}, "units are degC"),
        ({"dims": ("time", "x", "y")}, "one order"),
    ]:
        month("b.nc", 5, **difference)
        assert named in unread("a.nc", "b.nc", "--join")
    assert "one order" in unread("a.nc", "b.nc")
    month("b.nc", 5, units="kelvin", dims=("time", "lat", "lon"))
    assert "axes are" in notes("a.nc", "b.nc", "--join") and "units" not in notes("a.nc", "b.nc", "--join")
    month("b.nc", 0, name="rain", units="mm")
    facts = report("compress", "a.nc", "b.nc", "-o", "a.npz", "--rank", 1)
    assert "variable is rain" in facts["notes"][0] and facts["source"]["units"] is None


def test_time_runs_forward_whatever_it_counts_from():
    def write(path, date, calendar):
        time = ("time", np.arange(0.0, 720, 144), {"units": f"hours since {date}", "calendar": calendar})
        xarray.Dataset({"tas": (("time", "y", "x"), ARRAY)}, {"time": time}).to_netcdf(path)

    month("a.nc", 0)
    month("b.nc", 4)
    assert "overlap" in unread("a.nc", "b.nc", "--join")
    write("a.nc", "2001-02-05", "360_day")
    write("b.nc", "2001-03-01", "360_day")
    assert_reads(np.concatenate([ARRAY, ARRAY]), "a.nc", "b.nc", "--join")
    assert "come before" in unread("b.nc", "a.nc", "--join") and "come before" in notes("b.nc", "a.nc")
    write("a.nc", "2001-02-05", "noleap")
    write("b.nc", "2001-03-01", "noleap")
    assert "overlap" in unread("a.nc", "b.nc", "--join")


@pytest.mark.parametrize("passes", [1, 2])
def test_inputs_that_are_chunked_differently_give_the_result_of_one_file(passes):
    array = smooth((90, 200, 190))
    np.save("all.npy", array)
    np.save("2.npy", np.asfortranarray(array[73:]))
    for name, part, chunks in [("0.h5", array[:3], (1, 200, 190)), ("1.h5", array[3:73], (60, 30, 40))]:
        with h5py.File(name, "w") as file:
            file.create_dataset("v", data=part, chunks=chunks)
    run("compress", "all.npy", "-o", "a.npz", "--rank", 3, "--passes", passes)
    run("compress", "0.h5", "1.h5", "2.npy", "--join", "-o", "b.npz", "--rank", 3, "--passes", passes)
    assert distance(expand("a.npz"), expand("b.npz")) < 1e-10
