"""Bounds on every entry, values that users count on, and the chunks of a data set."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pcodec
import pytest
import xarray
import zarr

import smln
from frames import rain, walk
from support import refusal, report, run, smooth

DIMS = "time", "y", "x"


def humidity(shape=(12, 40, 50)):
    return (1e-2 * np.exp(walk(shape) - np.linspace(0, 9, shape[0])[:, None, None])).astype("f4")


def assert_within(exact, back, relative, absolute=0):
    exact, back = np.asarray(exact, float), np.asarray(back, float)
    assert np.array_equal(np.isnan(exact), np.isnan(back))
    assert not (abs(back - exact) > np.maximum(relative * abs(exact), absolute)).any()
    assert not np.array_equal(exact, back, equal_nan=True)


def test_a_relative_bound_holds_on_every_route():
    x = humidity() * np.sign(smooth((12, 40, 50)) - 2).astype("f4")
    x[:, :3] = 0
    x[:, 9, :7] = np.nan
    np.save("x.npy", x)
    assert report("pack", "x.npy", "-o", "a.zarr", "--max-relative-error", 0.01)["targets"] == [
        {"max_relative_error": 0.01}
    ]
    smln.pack(x, "b.zarr", max_relative_error=0.01)
    codec = smln.Codec(max_relative_error=0.01)
    written = zarr.create_array("c.zarr", shape=x.shape, dtype="f4", chunks=(8, 40, 50), serializer=codec)
    written[:5] = x[:5]
    written[5:] = x[5:]
    for back in *(zarr.open(f"{name}.zarr")[:] for name in "abc"), smln.decode(smln.encode(x, max_relative_error=0.01)):
        assert_within(x, back, 0.01)
        assert np.array_equal(np.signbit(x), np.signbit(back))
    assert 0.009 < report("error", "x.npy", "a.zarr")["max_relative_error"] <= 0.01
    run("pack", "x.npy", "-o", "a.zarr", "--append")
    assert_within(x, zarr.open("a.zarr")[12:], 0.01)


def test_an_absolute_bound_beside_it_makes_noise_near_zero_cheap():
    x = (smooth((20, 40, 50), 0) - 2.5).clip(0) + 1e-9 * np.random.default_rng(0).normal(size=(20, 40, 50))
    both = smln.encode(x, max_relative_error=0.01, max_error=1e-6)
    assert_within(x, smln.decode(both), 0.01, 1e-6)
    assert 3 * len(both) < len(smln.encode(x, max_relative_error=0.01))


def test_each_variable_takes_its_own_bounds_in_physical_units():
    q = humidity()
    data = xarray.Dataset({name: (DIMS, q * 1e3) for name in ("q", "r", "t", "scaled", "offset")})
    scaled = {"dtype": "i4", "scale_factor": 1e-6, "_FillValue": -1}
    data.to_netcdf("x.nc", encoding={"scaled": scaled, "offset": scaled | {"add_offset": 9.0, "_FillValue": 2**31 - 1}})
    bounds = "--max-relative-error", "0.02,q=0.001,r=0.1", "--max-error", "r=0.5,t=0.01"
    shown = {each["name"]: each["targets"] for each in report("pack", "x.nc", "-o", "a.zarr", *bounds)["variables"]}
    assert shown["r"] == [{"max_relative_error": 0.1, "max_error": 0.5}] and shown["t"] == [{"max_error": 0.01}]
    smln.pack("x.nc", "b.zarr", max_relative_error={"*": 0.02, "q": 0.001, "r": 0.1}, max_error={"r": 0.5, "t": 0.01})
    given = xarray.load_dataset("x.nc")
    for store in "a.zarr", "b.zarr":
        back = xarray.load_dataset(store, engine="zarr")
        for name, bounds in {"q": [0.001], "r": [0.1, 0.5], "t": [0, 0.01], "scaled": [0.02], "offset": [0.02]}.items():
            assert_within(given[name], back[name], *bounds)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("shift", [0, 0.003])
def test_a_relative_bound_on_integers_with_an_offset_is_from_their_physical_zero(precision, shift):
    q = humidity().clip(None, 0.02) - shift
    packing = {"scale_factor": precision(np.ptp(q) / 65000), "add_offset": precision((q.min() + q.max()) / 2)}
    xarray.Dataset({"q": (DIMS, q)}).to_netcdf("x.nc", encoding={"q": packing | {"dtype": "i2", "_FillValue": -32767}})
    smln.pack("x.nc", "exact.zarr", max_error=0)
    smln.pack("x.nc", "a.zarr", max_relative_error=0.03)
    run("reconstruct", "a.zarr", "-o", "back.nc")
    assert_within(xarray.load_dataset("x.nc").q, xarray.load_dataset("back.nc").q, 0.03)
    exact, lossy = (report("info", store)["variables"][0]["file_bytes"] for store in ("exact.zarr", "a.zarr"))
    assert lossy < 0.7 * exact


def test_bad_relative_bounds_are_refused():
    np.save("x.npy", humidity())
    assert "below 1" in refusal("pack", "x.npy", "-o", "a.zarr", "--max-relative-error", 1, status=2)
    assert "another" in refusal("pack", "x.npy", "-o", "a.zarr", "--max-relative-error", 0.1, "--tol", 0.1, status=2)
    with pytest.raises(ValueError, match="max_relative_error is -1"):
        smln.encode([1.0], max_relative_error=-1)
    with pytest.raises(TypeError, match="give one of"):
        smln.Codec(max_relative_error=0.1, rmse=1)


@pytest.mark.parametrize("target", [{"tol": 0.1}, {"rmse": 0.05}, {"max_error": 0.4}])
def test_dry_days_stay_dry_and_are_not_missing(target):
    x = (9 * walk((30, 40, 50))).clip(0).astype("f4")
    smln.pack(x, "a.zarr", **target)
    assert not zarr.open("a.zarr")[:][x == 0].any() and report("info", "a.zarr")["missing"] == 0


def test_saturated_pixels_and_whole_floats_stay_so():
    image = (5e4 + 1e4 * walk((200, 300))).clip(0, 65535).round()
    for x in image.astype("u2"), image.astype("f4"):
        back = smln.decode(smln.encode(x, tol=0.01))
        assert (back[x == 65535] == 65535).all() and (back % 1 == 0).all() and (back != x).mean() > 0.5


def test_a_large_bias_gets_a_note():
    np.save("counts.npy", np.random.default_rng(0).poisson(0.05, (20, 40, 50)).astype("u2"))
    (note,) = (
        note for note in report("pack", "counts.npy", "-o", "a.zarr", "--max-error", 1)["notes"] if "bias" in note
    )
    assert f"{zarr.open('a.zarr')[:].mean():.3f}" == f"{float(note.split('back as ')[1].split(',')[0]):.3f}"
    np.save("anomaly.npy", walk((20, 40, 50)))
    assert not report("pack", "anomaly.npy", "-o", "a.zarr", "--max-error", 0.1)["notes"]


def test_exact_floats_take_no_more_than_pcodec_and_keep_every_bit():
    rng = np.random.default_rng(0)
    payloads = walk((99, 400)).astype("f4")
    payloads.view("u4")[::7, 5] = 0x7FC00000 + np.arange(15)
    decimals = (1e3 * rng.normal(size=40_000)).round(2)
    for x in rng.normal(size=(200, 200)), decimals, payloads, rain((9, 70, 71)), walk((300, 200)).astype("f4") + 9:
        coded = smln.encode(x, max_error=0)
        assert smln.decode(coded).tobytes() == x.tobytes()
        assert len(coded) <= len(pcodec.standalone.simple_compress(x.ravel(), pcodec.ChunkConfig())) + 30


def test_a_fill_value_of_zero_survives_the_codec():
    x = smooth((20, 30, 40), 0.02).astype("f4")
    x[:, :9] = np.nan
    x[0, 0, 0] = 1e-4
    encoding = {"v": {"serializer": smln.Codec(tol=0.01), "compressors": None, "_FillValue": 0.0}}
    xarray.Dataset({"v": (DIMS, x)}).to_zarr("a.zarr", encoding=encoding, consolidated=False)
    assert np.array_equal(xarray.open_zarr("a.zarr", consolidated=False).v.isnull(), np.isnan(x))


@pytest.mark.parametrize(
    "shape, chunks",
    [
        ((128, 361, 720), [32, 91, 360]),
        ((1, 361, 720), [8, 361, 720]),
        ((3, 30, 192, 288), [8, 30, 48, 288]),
        ((1000, 40, 50), [167, 40, 50]),
    ],
)
def test_a_new_data_set_has_chunks_of_about_a_million_entries(shape, chunks):
    with netCDF4.Dataset("x.nc", "w") as file:
        names = ["time", *"zyx"[-len(shape) + 1 :]]
        for name, length in zip(names, shape, strict=True):
            file.createDimension(name, None if name == "time" else length)
        file.createVariable("v", "f4", names, chunksizes=(1, *shape[1:]))[shape[0] - 1] = 1
    run("pack", "x.nc", "-o", "a.zarr", "--tol", 0.1)
    assert json.loads(Path("a.zarr/v/zarr.json").read_text())["chunk_grid"]["configuration"]["chunk_shape"] == chunks
