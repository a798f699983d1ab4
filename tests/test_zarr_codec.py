"""`smln.Codec` in zarr-python and xarray."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import decoder
import smln
from support import ROOT, distance, report, run, smooth

SHAPE = (23, 37, 41)


def read_by_the_command(*store):
    run("reconstruct", *store, "-o", "back.npy")
    return np.load("back.npy")


def test_a_store_opens_with_no_import_of_ours(tensor):
    run("pack", "a.npy", "-o", "a.zarr", "--tol", 1e-3, "--chunks", "25,30")
    code = "import zarr, numpy; numpy.save('read.npy', zarr.open('a.zarr')[:])"
    subprocess.run([sys.executable, "-c", code], check=True, env={"PYTHONPATH": ROOT / "smln-py/python"})
    assert np.array_equal(np.load("read.npy"), read_by_the_command("a.zarr"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compressors": None, "fill_value": 1e9},
        {"shards": (20, 40, 60), "fill_value": np.nan},
        {"filters": [zarr.codecs.TransposeCodec(order=(1, 2, 0))]},
        {"filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))], "shards": (20, 40, 60)},
    ],
)
def test_slices_written_one_by_one_gain_no_error(options):
    data = smooth(SHAPE, 0.01).astype("f4")
    codec = smln.Codec(tol=0.003)
    array = zarr.create_array("a.zarr", shape=SHAPE, dtype="f4", chunks=(10, 20, 30), serializer=codec, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for step, values in enumerate(data):
            array[step] = values
    assert 0.002 < distance(data, array[:]) <= 0.003
    assert np.array_equal(read_by_the_command("a.zarr"), zarr.open("a.zarr")[:])
    assert report("info", "a.zarr")["shape"] == list(SHAPE)


@pytest.mark.parametrize("seed", range(3))
def test_any_writes_keep_a_bound(seed):
    rng, truth = np.random.default_rng(seed), np.zeros(SHAPE)
    options = {"serializer": smln.Codec(max_error=0.05), "compressors": None}
    array = zarr.create_array("a.zarr", shape=SHAPE, dtype="f8", chunks=SHAPE, **options)
    for turn in range(12):
        key = tuple(slice(first, first + 15, 1 + turn % 4 // 3) for first in rng.integers(0, 20, 3))
        array[key] = truth[key] = smooth(SHAPE, 0.03, turn)[key]
        assert abs(array[:] - truth).max() <= 0.05
    assert np.array_equal(decoder.decode_chunk(Path("a.zarr/c/0/0/0").read_bytes(), np.zeros(SHAPE)), array[:])


@pytest.mark.filterwarnings("ignore:Numcodecs")
def test_a_filter_before_the_codec_adds_no_error():
    data, filters = smooth(SHAPE, 0.02), [zarr.codecs.numcodecs.FixedScaleOffset(offset=0.3, scale=1e6, dtype="f8")]
    codec = smln.Codec(max_error=0.05e6)
    array = zarr.create_array("a.zarr", shape=SHAPE, dtype="f8", chunks=SHAPE, filters=filters, serializer=codec)
    for step, values in enumerate(data):
        array[step] = values
    assert 0.04 < abs(array[:] - data).max() <= 0.050001


@pytest.mark.parametrize("shards", [None, (20, 40, 60)])
def test_every_way_to_index_reads_and_writes(shards):
    rng, truth = np.random.default_rng(0), np.zeros(SHAPE, "i4")
    options = {"chunks": (10, 20, 30), "shards": shards, "serializer": smln.Codec(max_error=0), "compressors": None}
    array = zarr.create_array("a.zarr", shape=SHAPE, dtype="i4", **options)
    points = ([1, 22, 5], [36, 2, 2], [0, 40, 7])
    for key in np.s_[3], np.s_[:, 5, ::3], np.s_[2, 3, 4], np.s_[20:, 20:, 30:], *([] if shards else [points]):
        array[key] = truth[key] = rng.integers(1, 99, truth[key].shape)
        assert np.array_equal(array[key], truth[key])
    if not shards:
        array.oindex[[1, 12], 4, [0, 35]] = truth[np.ix_([1, 12], [4], [0, 35])] = 7
        array.oindex[[1, 12], 5, :2] = truth[[1, 12], 5, :2] = [[1, 2], [3, 4]]
        assert np.array_equal(array.oindex[[1, 12], 5, [0, 1]], [[1, 2], [3, 4]])
    assert np.array_equal(array[:], truth) and np.array_equal(read_by_the_command("a.zarr"), truth)


def test_overwriting_a_part_warns_of_a_mean_error():
    array = zarr.create_array("a.zarr", data=smooth(SHAPE, 0.01), chunks=SHAPE, serializer=smln.Codec(rmse=0.01))
    before = array[:]
    with pytest.warns(UserWarning, match="part of a chunk was overwritten"):
        array[3] = 7
    assert np.array_equal(array[4:], before[4:]) and (array[3] == 7).all()


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("fill", [np.nan, 1e20, -999.9])
def test_xarray_appends_with_dask_and_keeps_its_fill_value(fill):
    values = np.where(smooth(SHAPE[1:], 0) > 2.8, np.nan, smooth(SHAPE, 0.01)).astype("f4")
    data = xarray.Dataset({"v": (("time", "y", "x"), values)}).chunk(y=20)
    encoding = {"serializer": smln.Codec(tol=0.01), "chunks": (30, 20, 41), "_FillValue": fill}
    data.isel(time=slice(5)).to_zarr("a.zarr", encoding={"v": encoding})
    for first in range(5, 23, 6):
        data.isel(time=slice(first, first + 6)).to_zarr("a.zarr", append_dim="time")
    back = xarray.open_zarr("a.zarr").v.values
    assert np.array_equal(np.isnan(back), np.isnan(values)) and 0.005 < distance(values, back) <= 0.01
    np.testing.assert_array_equal(read_by_the_command("a.zarr"), back)
    run("reconstruct", "a.zarr", "-o", "back.nc")
    np.testing.assert_array_equal(xarray.load_dataset("back.nc").v, back)


def test_zarr_appends_to_a_packed_store(tensor):
    run("pack", "a.npy", "-o", "a.zarr", "--max-error", 0.01)
    zarr.open("a.zarr").append(tensor[:9])
    assert abs(read_by_the_command("a.zarr") - np.concatenate([tensor, tensor[:9]])).max() <= 0.01
    assert report("info", "a.zarr")["exact_error"] is None


def test_bad_input():
    with pytest.raises(TypeError, match="one of tol"):
        smln.Codec(tol=0.1, rmse=1)
    with pytest.raises(ValueError, match="real numbers"):
        zarr.create_array({}, shape=(4,), dtype="c8", serializer=smln.Codec(tol=0.1))
    array = zarr.create_array("a.zarr", data=smooth((40,)), serializer=smln.Codec(tol=0.01), compressors=None)
    Path("a.zarr/c/0").write_bytes(Path("a.zarr/c/0").read_bytes()[:-1])
    with pytest.raises(ValueError, match="damaged"):
        array[:]
