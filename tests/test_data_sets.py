"""Whole data sets through `smln pack` and back."""

import os
import subprocess
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr

import smln
from climate import PACKED, assert_same, climate, save
from support import refusal, report, run, smooth

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning", "ignore:Consolidated")


def files(path):
    return {name: name.read_bytes() for name in Path().rglob("*") if name.is_file() and str(name).startswith(path)}


def both_ways(store):
    """As xarray reads it, and as it reads the NetCDF file that is made of it."""
    run("reconstruct", store, "-o", "back.nc")
    opened = zarr.storage.ZipStore(store) if store.endswith(".zip") else store
    return xarray.open_zarr(opened), xarray.load_dataset("back.nc")


def header(path):
    lines = subprocess.run(["ncdump", "-h", path], capture_output=True, check=True, text=True).stdout.splitlines()
    # Text is written as characters, whichever way it came.
    return sorted(line.replace("string :title", ":title") for line in lines[1:])


@pytest.mark.parametrize("store", ["a.zarr", "a.zarr.zip"])
def test_every_variable_comes_back(store):
    original = save(climate(), "a.nc")
    told = report("pack", "a.nc", "-o", store, "--tol", 1e-3)
    rows = {row["name"]: row for row in told["variables"]}
    assert set(rows) == set(original.variables) and {name for name in rows if rows[name]["max_error"]} == PACKED
    assert told["exact_error"] == max(row["exact_error"] for row in rows.values()) <= 1e-3
    for back in both_ways(store):
        assert_same(original, back, tol=1e-3)
    assert header("a.nc") == header("back.nc")
    measured = {row["variable"]: row for row in report("error", "a.nc", store, "--plot", "a.svg")["variables"]}
    for name in PACKED:
        assert measured[name]["exact_error"] == pytest.approx(rows[name]["exact_error"], rel=1e-3)
        assert len(measured[name]["step_errors"]) == original[name].shape[0]


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "zarr 2", "zarr 3"])
def test_other_kinds_of_file(kind):
    data = climate()
    del data.crs.attrs["big"], data.attrs["authors"]
    if kind.startswith("zarr"):
        data.to_zarr("in", zarr_format=int(kind[-1]))
        original = xarray.open_zarr("in").compute()
    else:
        original = save(data.drop_vars("members"), "in", format=kind, engine="netcdf4")
    run("pack", "in", "-o", "a.zarr", "--max-error", 0.01)
    for back in both_ways("a.zarr"):
        assert_same(original, back, max_error=0.01)


def test_variables_take_their_own_targets_in_physical_units():
    original, bounds = save(climate(), "a.nc"), {"tas": 0.05, "pr": 1e-7, "wind": 0.1, "members": 0}
    told = report("pack", "a.nc", "-o", "a.zarr", "--max-error", "tas=0.05,pr=1e-7", "--max-error", "wind=0.1")
    assert_same(original, both_ways("a.zarr")[1], max_error=bounds)
    assert all(row["max_error"] >= 0.9 * bounds.get(row["name"], 0) for row in told["variables"])
    assert "lat, lon" in refusal("pack", "a.nc", "-o", "b.zarr", "--tol", "tass=0.1")
    assert "note is text" in refusal("pack", "a.nc", "-o", "b.zarr", "--tol", "note=0.1")
    assert "two targets" in refusal("pack", "a.nc", "-o", "b.zarr", "--tol", "tas=0.1", "--rmse", "tas=1")
    assert not files("b.zarr")


def test_picked_variables_bring_their_coordinates():
    original = save(climate(), "a.nc")
    run("pack", "a.nc", "-o", "a.zarr", "--tol", 1e-3, "--var", "tas,co2", "--chunks", "time=5")
    assert_same(original[["tas", "co2", "time_bnds"]], both_ways("a.zarr")[1], tol=1e-3)
    assert zarr.open("a.zarr")["tas"].chunks == (5, 19, 23)
    run("reconstruct", "a.zarr", "-o", "tas.npy", "--slice", "lon=3")
    np.testing.assert_array_equal(np.load("tas.npy"), xarray.open_zarr("a.zarr").tas[..., 3])
    assert report("compress", "a.zarr", "--rank", "time=2", "-o", "r.npz")["ranks"] == [2, 19, 23]


@pytest.mark.parametrize("output", ["part.nc", "part.zarr"])
def test_a_slice_cuts_every_variable(output):
    save(climate(), "a.nc")
    run("pack", "a.nc", "-o", "a.zarr", "--tol", 1e-3)
    run("reconstruct", "a.zarr", "-o", output, "--slice", "time=1:9:3,lat=-2,member=::-1")
    wanted = both_ways("a.zarr")[output == "part.nc"].isel(time=slice(1, 9, 3), lat=-2, member=slice(None, None, -1))
    if output == "part.zarr":
        # Strict JSON has no such numbers.
        wanted.attrs["threshold"], wanted.pr.attrs["range"] = "NaN", [0, "Infinity"]
    xarray.testing.assert_identical(wanted, xarray.load_dataset(output))
    assert "lat, lon" in refusal("reconstruct", "a.zarr", "-o", output, "--slice", "level=1")
    assert "name those" in refusal("reconstruct", "a.zarr", "-o", output, "--slice", "0")


def months():
    """Each counts time from its own first day."""
    starts = {"2001-01-01": 31, "2001-02-01": 28, "2001-03-01": 1, "2001-03-02": 30}
    parts = [save(climate(days, start, at), f"m{at}.nc") for at, (start, days) in enumerate(starts.items())]
    return xarray.concat(parts, "time", data_vars="minimal", coords="minimal", compat="equals")


@pytest.mark.parametrize("store, appends", [("a.zarr", False), ("a.zarr", True), ("a.zarr.zip", True)])
def test_months_are_joined_or_appended(store, appends):
    whole, names = months(), [f"m{at}.nc" for at in range(4)]
    for inputs in [[name] for name in names] if appends else [names]:
        run("pack", *inputs, "-o", store, "--max-error", 0.02, "--append", "--chunks", "time=20")
    for back in both_ways(store):
        assert_same(whole, back, max_error=0.02)
    assert report("error", *names, store, "--var", "tas")["max_error"] <= 0.02


def with_attribute(data, name, **attributes):
    data[name].attrs |= attributes
    return data


MISFITS = {
    "does not follow on": lambda data: climate(5, "2001-01-10"),
    "--allow-gap": lambda data: climate(5, "2001-02-01"),
    "variable lat is not the same": lambda data: data.assign_coords(lat=data.lat.copy(data=data.lat + 1)),
    "the grids differ": lambda data: data.isel(lon=slice(1, None)),
    "variable pr: next.nc lacks it": lambda data: data.drop_vars("pr"),
    "has the variable more": lambda data: data.assign(more=data.pr),
    'its units are "degC"': lambda data: with_attribute(data, "tas", units="degC"),
    "variable pr: in next.nc its type is float32": lambda data: data.assign(pr=data.pr.astype("f4")),
    "variable pr: its axes": lambda data: data.assign(pr=data.pr.transpose("time", "lon", "lat")),
    "do not fit the int64": lambda data: climate(5, "2001-01-13 06:00"),
    "calendar is noleap": lambda data: (
        data.drop_vars("time_bnds")
        .assign_coords(time=("time", data.lon.values[:5], {"units": "days since 2001-01-13", "calendar": "noleap"}))
        .assign(time_bnds=(("time", "ends"), np.zeros((5, 2), int)))
    ),
}


@pytest.mark.parametrize("named", MISFITS)
def test_an_append_that_does_not_fit_changes_nothing(named):
    save(climate(), "a.nc")
    run("pack", "a.nc", "-o", "a.zarr", "--tol", 1e-3)
    before = files("a.zarr")
    save(MISFITS[named](climate(5, "2001-01-13")), "next.nc")
    assert named in refusal("pack", "next.nc", "-o", "a.zarr", "--tol", 1e-3, "--append")
    assert files("a.zarr") == before


def test_scales_that_differ_are_unpacked():
    parts = []
    for at, start in enumerate(["2001-01-01", "2001-01-13"]):
        packing = {"dtype": "int16", "scale_factor": 0.001 * (at + 1), "add_offset": 300.0 - at, "_FillValue": -9 - at}
        climate(12, start, at)[["wind"]].to_netcdf(f"{at}.nc", encoding={"wind": packing})
        parts.append(xarray.load_dataset(f"{at}.nc"))
    run("pack", "0.nc", "1.nc", "-o", "joined.zarr", "--max-error", 0.01)
    run("pack", "0.nc", "-o", "appended.zarr", "--max-error", 0.01)
    assert "--unpack" in refusal("pack", "1.nc", "-o", "appended.zarr", "--max-error", 0.01, "--append")
    run("pack", "0.nc", "-o", "appended.zarr", "--max-error", 0.01, "--unpack")
    run("pack", "1.nc", "-o", "appended.zarr", "--max-error", 0.01, "--append")
    for store in "joined.zarr", "appended.zarr":
        assert_same(xarray.concat(parts, "time"), both_ways(store)[1], max_error=0.01)


def test_an_append_that_was_killed_after_its_root_is_whole():
    whole = months()
    run("pack", "m0.nc", "-o", "a.zarr", "--max-error", 0.02)
    stale = {name: data for name, data in files("a.zarr").items() if name.name == "zarr.json" and len(name.parts) > 2}
    run("pack", "m1.nc", "-o", "a.zarr", "--max-error", 0.02, "--append")
    for name, data in stale.items():
        name.write_bytes(data)
    root = Path("a.zarr/zarr.json")
    root.write_text(root.read_text().replace('"settled":true', '"settled":false'))
    run("pack", "m2.nc", "m3.nc", "-o", "a.zarr", "--max-error", 0.02, "--append")
    assert_same(whole, xarray.open_zarr("a.zarr", consolidated=False), max_error=0.02)


def test_groups_and_unusual_netcdf():
    values = (100 * smooth((300, 9, 11), 0.01)).astype("u2") + 32_600
    with netCDF4.Dataset("a.nc", "w") as file:
        file.setncatts({"history": "long " * 20_000, "empty": ""})
        for name, length in {"time": None, "y": 9, "x": 11, "unused": 4, "none": None}.items():
            file.createDimension(name, length)
        file.createVariable("x", "f8", ("y", "x"))[:] = smooth((9, 11))
        file.createVariable("nothing", "f4", ("none", "x"))
        file.createVariable("letter", "S1", ("time",), fill_value=b"-")[:5] = np.array(list("abcde"), "S1")
        inner = file.createGroup("model/run")
        inner.createDimension("x", 7)
        inner.createVariable("unwritten", "f4", ("time", "y", "x"))[:200] = smooth((200, 9, 7))
        signed = file.createVariable("signed", ">i2", ("y", "time", "x"), endian="big", fill_value=-1)
        signed[:] = values.swapaxes(0, 1).view("i2")
        signed.setncatts({"_Unsigned": "true", "scale_factor": 0.5})
        bounded = file.createVariable("bounded", "f4", ("time", "y", "x"))
        bounded[:] = np.where(values % 50 == 0, -9999, smooth(values.shape))
        bounded.valid_min = np.float32(0)
    run("pack", "a.nc", "-o", "a.zarr", "--max-error", "0.01,signed=2")
    run("reconstruct", "a.zarr", "-o", "back.nc")
    with netCDF4.Dataset("a.nc") as file, netCDF4.Dataset("back.nc", "a") as back:
        assert back.__dict__ == file.__dict__ and repr(back.dimensions) == repr(file.dimensions)
        for name, bound in {"x": 0, "model/run/unwritten": 0.01, "signed": 2, "bounded": 0.01}.items():
            ours, theirs = back[name][:], file[name][:]
            assert back[name].dimensions == file[name].dimensions and np.array_equal(ours.mask, theirs.mask)
            assert bound / 2 <= abs(ours - theirs).max() <= bound
        assert back["letter"][:].tolist() == file["letter"][:].tolist() and back["nothing"].shape == (0, 11)
        back["bounded"][300], back.added = 5, "later"
    with netCDF4.Dataset("back.nc") as back:
        assert back["bounded"][300].min() == 5 and back.added == "later"
    assert xarray.open_zarr("a.zarr", group="model/run").unwritten.sizes == {"time": 300, "y": 9, "x": 7}


def test_a_file_of_many_chunks():
    array = smooth((4099, 16, 32)).astype("f4")
    xarray.Dataset({"v": (("time", "y", "x"), array)}).to_netcdf("a.nc", unlimited_dims=["time"])
    run("pack", "a.nc", "-o", "a.zarr", "--max-error", 0.01)
    for back in both_ways("a.zarr"):
        assert abs(back.v - array).max() <= 0.01
    assert report("error", "back.nc", "a.zarr")["max_error"] == 0


def test_plain_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["fields/u"], file["fields/mask"] = smooth((20, 21, 22)), smooth((21, 22)) > 2
        file["names"], file["words"] = np.array([b"ab", b"c"]), np.array(["é", ""], h5py.string_dtype())
        file["step"], file["t"] = 0.25, np.arange(20, dtype=">i4")
        file["fields"].attrs["solver"], file["fields/u"].attrs["grid"] = "rk4", [[1.5, 2.5]]
        file["nothing"] = h5py.Empty("f4")
        file["bad"] = np.zeros(3, [("a", "i4"), ("b", "f4")])
    assert "variable bad is structured" in refusal("pack", "a.h5", "-o", "a.zarr", "--rmse", 0.01)
    with h5py.File("a.h5", "a") as file:
        del file["bad"]
    for _ in range(2):
        run("pack", "a.h5", "-o", "a.zarr", "--max-error", 0.01, "--append")
    group = zarr.open("a.zarr")
    assert abs(group["fields/u"][20:] - smooth((20, 21, 22))).max() <= 0.01 and group["step"][()] == 0.25
    assert np.array_equal(group["fields/mask"], smooth((21, 22)) > 2) and group["fields/mask"].dtype == bool
    assert (group["names"][:].tolist(), group["words"][:].tolist()) == ([b"ab", b"c"], ["é", ""])
    assert (group["fields"].attrs["solver"], group["fields/u"].attrs["grid"]) == ("rk4", [[1.5, 2.5]])
    assert group["nothing"].shape == (0,)
    run("reconstruct", "a.zarr", "-o", "back.nc")
    with h5py.File("back.nc") as back:
        assert back["t"][:].tolist() == 2 * list(range(20)) and back["fields/u"].shape == (40, 21, 22)


def test_the_scales_of_hdf5_are_coordinates():
    with h5py.File("a.h5", "w") as file:
        file["x"], file["u"] = np.arange(40.0), smooth((30, 40, 40))
        file["x"].make_scale("x")
        file["u"].dims[2].attach_scale(file["x"])
    run("pack", "a.h5", "-o", "a.zarr", "--tol", 1e-3)
    for back in both_ways("a.zarr"):
        assert back.u.dims == ("u_dim_0", "u_dim_1", "x") and back.u.x[7] == 7 and not back.x.attrs


def test_what_netcdf_cannot_pack_is_named():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("x", 3)
        file.createVariable("ragged", file.createVLType("i4", "list"), ("x",))
        file.createVariable("sky", file.createEnumType("u1", "kind", {"clear": 0, "cloud": 1}), ("x",))[:] = [0, 1, 0]
    assert "variable ragged" in refusal("pack", "a.nc", "-o", "a.zarr", "--tol", 0.1) and not files("a.zarr")
    assert "flag_meanings" in report("pack", "a.nc", "-o", "a.zarr", "--tol", 0.1, "--var", "sky")["notes"][0]
    assert zarr.open("a.zarr")["sky"].attrs["flag_meanings"] == "clear cloud"


@pytest.mark.parametrize("lazy", [False, True])
def test_python_packs_and_appends_a_dataset(lazy):
    parts = [climate(12), climate(7, "2001-01-13", 1)]
    for part in parts:
        data = part.chunk(time=5) if lazy else part
        packed = smln.pack(data, "a.zarr", tol=1e-3, max_error={"tas": 0.01}, append=True)
    assert packed.shape == (2, 19, 19, 23) and 9e-4 < packed.exact_error <= 1e-3
    for back in both_ways("a.zarr"):
        assert_same(
            xarray.concat(parts, "time", data_vars="minimal", coords="minimal", compat="equals"), back, tol=1e-3
        )
    with pytest.raises(ValueError, match="variable z is of type complex128"):
        smln.pack(parts[0].assign(z=parts[0].pr * 1j), "b.zarr", tol=0.1)


@pytest.mark.skipif("SMLN_TEST_DATA" not in os.environ, reason="it needs a folder of sample files")
def test_sample_files():
    for path in Path(os.environ["SMLN_TEST_DATA"]).rglob("*.nc"):
        told = report("pack", path, "-o", "a.zarr", "--tol", 1e-3)
        run("reconstruct", "a.zarr", "-o", "back.nc")
        packed = {row["name"] for row in told["variables"] if row["max_error"]}
        assert_same(xarray.load_dataset(path), xarray.load_dataset("back.nc"), packed, tol=1e-3)
