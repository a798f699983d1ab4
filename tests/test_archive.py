"""What an archive relies on: `smln error`, reports of damage, other programs' writes, exports and limits."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray
import zarr

import smln
from records import AXES, GRID, assert_alike, back, days, field, original, put, together
from support import ROOT, distance, refusal, report, run, smooth

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning", "ignore:Consolidated")


def month(at, path=None, label=b"a", **changes):
    values = {
        "v": field(at),
        "classes": np.int16(9 * field(at)),
        "mean": np.float32([1, 2, 3, 4 + at]),
        "zeros": [0] * 4,
    }
    with days(path or f"{at}.nc", 4 * at) as file:
        put(file, "lat", ("y",), changes.pop("lat", np.arange(30.0)))
        if label:
            put(file, "label", ("time", "letters"), np.full((4, 2), label, "S1"))
        for name, own in (values | changes).items():
            put(file, name, AXES[: np.ndim(own)], own)
    return path or f"{at}.nc"


def test_error_takes_any_of_the_inputs_and_gives_the_bias():
    together("append", *map(month, range(3)))
    for steps, inputs in (slice(4, 8), ["1.nc"]), ([8, 9, 10, 11, 0, 1, 2, 3], ["2.nc", "0.nc"]):
        found, errors = report("error", *inputs, "s.zarr"), back("v")[steps].astype(float) - original("v", *inputs)
        assert (found["max_error"], found["bias"]) == pytest.approx((abs(errors).max(), errors.mean()))
        assert {row["variable"] for row in found["exact_variables"]} == {
            "time",
            "lat",
            "label",
            "classes",
            "mean",
            "zeros",
        }
    assert "are not all in s.zarr" in refusal("error", month(3), "s.zarr")


CHANGES = {
    "classes": np.int16(9 * field(1)) + (np.arange(36) == 5).astype("i2"),
    "mean": np.float32([1, 2, 3, np.nextafter(np.float32(5), 9)]),
    "lat": np.arange(1, 31.0),
    "label": b"b",
    "v": np.where(field(1) > 2.9, np.nan, field(1)).astype("f4"),
    "added": np.arange(4),
}


def test_error_fails_for_any_difference_in_what_should_be_exact():
    together("join", month(0), month(1))
    for name, values in CHANGES.items():
        done = run("error", month(1, "other.nc", **{name: values}), "s.zarr", "--json", status=1)
        (fault,) = json.loads(done.stdout)["faults"]
        assert name in fault and fault in done.stderr.decode()
    np.save("a.npy", 2**60 + np.arange(9))
    smln.pack(2**60 + 1 + np.arange(9), "array.zarr", max_error=0)
    assert "without loss" in refusal("error", "a.npy", "array.zarr")


@pytest.mark.parametrize("after_xarray", [False, True])
@pytest.mark.parametrize("lost", ["v", "v/c/0/0/0", "classes/c/0/0/0", "time/c/0", "mean/c/0", "label/c/0/0"])
def test_every_reader_reports_damage(lost, after_xarray):
    run("pack", month(0), "-o", "s.zarr", "--tol", 0.01)
    earlier = shutil.copytree("s.zarr", "earlier.zarr")
    run("pack", month(1), "-o", "s.zarr", "--append")
    if after_xarray:
        xarray.Dataset({"depth": ("y", np.ones(30))}).to_zarr("s.zarr", mode="a")
    path, name = Path("s.zarr", lost), lost.split("/")[0]
    damages = (
        [lambda: shutil.copy(Path(earlier, lost), path), path.unlink] if "/" in lost else [lambda: shutil.rmtree(path)]
    )
    for damage in damages:
        damage()
        for command in ["info"], ["reconstruct", "-o", "back.nc"], ["error", "1.nc"]:
            assert name in refusal(*command, "s.zarr")
        assert name in refusal("pack", month(2), "-o", "s.zarr", "--append")
        if name in ("v", "classes"):
            with pytest.raises(ValueError, match="damaged"):
                xarray.open_zarr("s.zarr")[name].load()
    run("reconstruct", "s.zarr", "-o", "back.nc", "--var", "lat")


def test_writes_by_xarray_and_zarr_do_not_end_appending():
    paths = [month(at, label=None, scaled=np.uint16(np.maximum(9 * field(at) - 12, 0))) for at in range(4)]
    run("pack", "0.nc", "-o", "s.zarr", "--max-error", "0.05,scaled=2", "--fill-value", 0, "--chunks", 3)
    xarray.load_dataset("1.nc").to_zarr("s.zarr", append_dim="time")
    assert report("info", "s.zarr")["max_error"] is None
    xarray.Dataset({"depth": ("y", np.ones(30))}).to_zarr("s.zarr", mode="a")
    group = zarr.open_group("s.zarr", mode="r+")
    group["v"][3:6] = np.nan
    del group["mean"]
    run("pack", "2.nc", "3.nc", "-o", "s.zarr", "--append", "--exclude", "mean")
    wanted = original("v", *paths).filled()
    wanted[3:6] = np.nan
    for found in back("v").filled(), xarray.open_zarr("s.zarr").v.values:
        np.testing.assert_allclose(found, wanted, rtol=0, atol=0.05)
    assert np.array_equal(back("scaled") == 0, original("scaled", *paths) == 0) and back("depth").sum() == 30
    for name in "time", "classes", "zeros":
        assert_alike(back(name), original(name, *paths))
    with netCDF4.Dataset("back.nc") as file:
        assert file.dimensions["time"].isunlimited()


def test_an_array_that_zarr_has_resized_goes_on():
    smln.pack(field(), "s.zarr", max_error=0.05, chunks=3)
    zarr.open("s.zarr").resize((10, 30, 36))
    smln.pack(field(1), "s.zarr", append=True)
    zarr.open("s.zarr")[:3] = np.nan
    wanted = np.concatenate([np.full((10, 30, 36), np.nan), field(1)])
    wanted[3] = field()[3]
    run("reconstruct", "s.zarr", "-o", "back.npy")
    for found in np.load("back.npy"), zarr.open("s.zarr")[...]:
        np.testing.assert_allclose(found, wanted, rtol=0, atol=0.05)
    os.remove("s.zarr/c/4/0/0")
    assert "c/4/0/0" in refusal("info", "s.zarr")


def test_a_store_of_release_0_2_as_a_folder_is_checked_and_goes_on():
    shutil.unpack_archive(ROOT / "tests/fixtures/version-2/data-set.zarr.zip", "s.zarr")
    later = xarray.open_zarr("s.zarr", concat_characters=False).drop_encoding().isel(time=[8]).compute()
    day = np.timedelta64(1, "D")
    shutil.copytree("s.zarr", "lost.zarr")
    smln.pack(later.assign(time=later.time + day, time_bnds=later.time_bnds + day), "s.zarr", append=True)
    assert xarray.open_zarr("s.zarr").sizes["time"] == 10 and 0.01 < report("info", "s.zarr")["max_error"] <= 0.02
    shutil.rmtree("lost.zarr/tas/c")
    with pytest.raises(ValueError, match="damaged"):
        xarray.open_zarr("lost.zarr").tas.load()


def test_exported_netcdf_has_default_fills_utf_8_and_sound_chunks():
    steps = 2**19 + 21  # a prime
    with days("a.nc", steps=steps) as file:
        put(file, "n", ("time",), np.zeros(steps, "i8"), units="°C")
    together("join", "a.nc")
    run("reconstruct", "s.zarr", "-o", "back.nc")
    assert os.path.getsize("back.nc") < 1.01 * 16 * steps
    with netCDF4.Dataset("back.nc", "a") as file:
        file["time"][steps + 3] = 0
    with netCDF4.Dataset("back.nc") as file:
        assert file["n"].units == "°C" and file["n"][steps - 1 :].tolist() == [0, None, None, None, None]
        assert file["time"][steps - 1 :].tolist() == [steps - 1, None, None, None, 0]


def test_exported_zarr_is_strict_json_and_compressed():
    with days("a.nc") as file:
        put(file, "v", AXES, np.float32(field() > 2), np.nan, missing_value=np.float32("nan"), limit=np.inf)
    together("join", "a.nc", target=("--max-error", 0))
    run("reconstruct", "s.zarr", "-o", "plain.zarr")
    for path in Path("plain.zarr").rglob("zarr.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)
    found = xarray.open_zarr("plain.zarr").v
    assert np.array_equal(found, field() > 2) and found.limit == "Infinity"
    assert os.path.getsize("plain.zarr/v/c/0/0/0") < np.prod(GRID)


def test_outputs_that_cannot_be_meant_are_explained():
    together("join", month(0, v=290 + field()))
    assert "clamped" in run("reconstruct", "s.zarr", "--slice", 0, "-o", "a.png").stderr.decode()
    assert "--format netcdf" in refusal("reconstruct", "s.zarr", "-o", "a.h5")
    with pytest.raises(ValueError, match="a packed store opens with"):
        smln.load("s.zarr")


def test_work_past_the_memory_limit_is_refused_or_left_out():
    with scipy.io.netcdf_file("many.nc", "w") as file:
        file.createDimension("x", 1)
        for at in range(900):
            file.createVariable(f"v{at}", "f4", ("x",))[:] = at
    assert "of memory" in refusal("pack", "many.nc", "-o", "s.zarr", "--tol", 0.1, "--memory", "25M")
    np.save("a.npy", smooth((100, 100, 100), 0.1).astype("f4"))
    run("pack", "a.npy", "-o", "s.zarr", "--tol", 0.1)
    assert "of memory" in refusal("error", "a.npy", "s.zarr", "--memory", "30M")
    told = report("compress", "a.npy", "--rank", 95, "--oversample", 2, "--coded", "--memory", "50M", "-o", "a.npz")
    assert any("not coded" in note and "of memory" in note for note in told["notes"])


@pytest.mark.skipif(sys.platform != "linux", reason="it sets a limit on the address space")
def test_the_coder_raises_where_it_would_run_out_of_memory():
    code = """if True:
        import re, resource, numpy, pytest, smln
        values = numpy.random.default_rng(0).random((300, 300, 300), "f4")
        used = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
        with pytest.raises(MemoryError):
            smln.encode(values, max_error=1e-3, threads=1)"""
    subprocess.run([sys.executable, "-c", code], check=True, env={"PYTHONPATH": ROOT / "smln-py/python"})


@pytest.mark.parametrize(
    "shape, chunks", [([2**40, 30, 36], [128, 30, 36]), ([2**15] * 3, [1, 1, 1]), ([9] * 3, [2**11] * 3)]
)
def test_a_store_that_claims_a_huge_shape_gets_an_error(shape, chunks):
    smln.pack(field(), "s.zarr", tol=0.1)
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    root["shape"], root["chunk_grid"]["configuration"]["chunk_shape"] = shape, chunks
    root["attributes"]["smln"] |= {"shape": shape, "chunks": chunks}
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    for output in "a.nc", "a.npy", "a.zarr":
        refusal("reconstruct", "s.zarr", "-o", output, "--memory", "200M")


@pytest.mark.parametrize("dtype, scale", [("f4", 1e-20), ("f8", 1e-300)])
def test_a_constant_slice_comes_back_beside_tiny_ones(dtype, scale):
    values = (scale * smooth(GRID, 0.1)).astype(dtype)
    values[1], values[2] = 0, scale
    found = smln.tucker(values, tol=0.2, normalize=0)[...]
    assert np.array_equal(found[1:3], values[1:3]) and distance(values / scale, found / scale) < 0.2


def test_subnormal_values_are_not_coded_past_their_tolerance():
    np.save("a.npy", 1e-321 * smooth((50, 40)))
    run("compress", "a.npy", "--tol", 1e-6, "--coded", "-o", "a.npz", status=3)
