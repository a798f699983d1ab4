"""`smln.pack`, `smln.encode` and `smln.decode`."""

import dask.array
import distributed
import numpy as np
import pytest
import xarray

import smln
from support import distance, report, run, smooth


def unpacked(store):
    run("reconstruct", store, "-o", "back.npy")
    return np.load("back.npy")


@pytest.mark.parametrize("dtype", ["f2", ">f4", "f8", "u1", "i4"])
def test_an_array_comes_back_in_its_type(dtype):
    array = (70 * smooth((20, 31, 17), 0.01)).astype(dtype)[::-1, ::2].transpose(2, 0, 1)
    back = smln.decode(memoryview(smln.encode(array, max_error=1.5)))
    assert back.dtype == array.dtype.newbyteorder("=") and 0 < abs(back - array.astype(float)).max() <= 1.5
    assert distance(array, smln.decode(smln.encode(iter(array), tol=0.02))) <= 0.02


def test_masks_and_fill_values_come_back():
    array = smooth((40, 50))
    array[5:9] = 1e20
    back = smln.decode(smln.encode(np.ma.masked_less(array, 1.2), rmse=0.01, fill_value=1e20))
    assert np.array_equal(np.isnan(back), array < 1.2) and np.array_equal(back == 1e20, array == 1e20)


def test_bad_arguments_are_refused():
    for options, error in ({}, TypeError), ({"tol": 0.1, "rmse": 1}, TypeError), ({"rmse": np.nan}, ValueError):
        with pytest.raises(error):
            smln.encode(np.ones(3), **options)
    with pytest.raises(TypeError, match="complex"):
        smln.encode(np.ones(3, complex), tol=0.1)
    with pytest.raises(ValueError, match="0 axes"):
        smln.encode(3.0, tol=0.1)
    with pytest.raises(ValueError, match="damaged"):
        smln.decode(smln.encode(np.arange(99.0), tol=0.1)[:-1])
    with pytest.raises(ValueError, match="empty"):
        smln.pack(np.ones((0, 3)), "a.zarr", tol=0.1)


def test_every_kind_of_data_is_packed_in_its_own_type():
    array = (1000 * smooth((61, 47, 53))).astype("i2")
    np.save("a.npy", array)
    kinds = [array, np.asfortranarray(array), list(array), iter(array), "a.npy", dask.array.from_array(array, 20)]
    for data in [*kinds, xarray.DataArray(array, dims=("t", "y", "x"))]:
        packed = smln.pack(data, "a.zarr", max_error=3, chunks=(16, 30))
        back = unpacked("a.zarr")
        assert back.dtype == packed.dtype == "i2" and abs(back - array).max() == packed.max_error == 3
        assert packed.exact_error == pytest.approx(distance(array, back))
        assert (packed.shape, packed.file_bytes) == (array.shape, report("info", "a.zarr")["file_bytes"])
    assert report("info", "a.zarr")["source"]["axis_names"] == ["t", "y", "x"]


def test_a_generator_that_fails_keeps_its_slices():
    array = smooth((21, 70, 60))

    def steps():
        yield from array
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        smln.pack(steps(), "a.zarr", tol=1e-3, chunks=8)
    assert distance(array, unpacked("a.zarr")) <= 1e-3


def test_dask_workers_append_their_own_chunks(tensor):
    tensor[:, :9] = -5
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        for part in np.split(tensor, [7, 9]):
            smln.pack(dask.array.from_array(part, 11), "a.zarr", rmse=0.01, append=True, chunks=(16, 30), fill_value=-5)
        before = unpacked("a.zarr")
        failing = dask.array.from_array(tensor, 11).map_blocks(lambda x: x[1:], dtype=float)
        with pytest.raises((ValueError, IndexError)):
            smln.pack(failing, "a.zarr", rmse=0.01, append=True)
    assert np.array_equal(before == -5, tensor == -5) and np.std((before - tensor)[:, 9:], mean=0) <= 0.01
    assert np.array_equal(unpacked("a.zarr"), before)
