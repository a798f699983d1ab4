"""What HDF5, NetCDF and Zarr files hold beside plain values: links, odd types and attributes."""

import os
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray
import zarr

from support import assert_reads, notes, report, smooth, unread

ARRAY = (100 * smooth((5, 7, 11), noise=0.1)).astype("f4")
DIMS = ("time", "y", "x")


def write_typed(kind, values, nbit=False):
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    if nbit:
        plist.set_chunk((2, 3, 4))
        plist.set_filter(h5py.h5z.FILTER_NBIT)
    with h5py.File("a.h5", "w") as file:
        data = h5py.h5d.create(file.id, b"v", kind, h5py.h5s.create_simple(values.shape), dcpl=plist)
        data.write(h5py.h5s.ALL, h5py.h5s.ALL, values)


@pytest.mark.parametrize("base", ["STD_I16LE", "STD_I32BE", "STD_U16BE"])
@pytest.mark.parametrize("offset", [0, 3])
@pytest.mark.parametrize("nbit", [False, True])
def test_integers_that_use_some_of_their_bits(base, offset, nbit):
    kind, values = getattr(h5py.h5t, base).copy(), (ARRAY - 200 * ("_I" in base)).astype("i8")
    kind.set_precision(8 * kind.get_size() - 5)
    kind.set_offset(offset)
    write_typed(kind, values, nbit)
    assert_reads(values, "a.h5")


def test_floats_of_another_layout_and_unknown_filters_are_named():
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_fields(15, 7, 8, 0, 7)
    kind.set_precision(16)
    kind.set_size(2)
    write_typed(kind, ARRAY)
    assert "unusual 16-bit float" in unread("a.h5")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("squeezed", data=np.round(ARRAY / 50), **hdf5plugin.BZip2())
        file.create_dataset("outside", data=ARRAY, external=[("a.bin", 0, ARRAY.nbytes)])
    assert "bzip2" in unread("a.h5", "--var", "squeezed")
    assert "external raw files" in unread("a.h5", "--var", "outside")


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_links_are_followed_and_an_array_counts_once(version):
    os.mkdir("run")
    with h5py.File("run/b.h5", "w") as other, h5py.File("run/a.h5", "w", libver=version) as file:
        other["deep/frames"], file["dark"] = ARRAY, ARRAY[0, :2, :2]
        file["entry/outside"], file["entry/self"] = h5py.ExternalLink("b.h5", "/deep"), h5py.SoftLink("/entry")
        file["latest"], file["entry/near"] = h5py.SoftLink("/entry/outside"), h5py.SoftLink("outside/frames")
        file["moved"] = h5py.ExternalLink("/no/such/folder/b.h5", "deep/frames")
    for choice in ([], ["--var", "latest/frames"], ["--var", "/entry/self/near"], ["--var", "moved"]):
        assert_reads(ARRAY, "run/a.h5", *choice)
    os.remove("run/b.h5")
    assert "passed over because it is an external link" in notes("run/a.h5")
    assert "b.h5, which cannot be opened" in unread("run/a.h5", "--var", "moved")


def test_a_virtual_data_set_is_named_and_hides_no_other():
    with h5py.File("a.h5", "w") as file:
        file["v"], layout = ARRAY, h5py.VirtualLayout(ARRAY.shape, "f4")
        layout[:] = h5py.VirtualSource(file["v"])
        file.create_virtual_dataset("view", layout)
        file["loop"] = h5py.SoftLink("/loop")
    assert_reads(ARRAY, "a.h5", "--var", "v")
    assert "view was passed over because it is a virtual" in notes("a.h5")
    assert "virtual" in unread("a.h5", "--var", "view")
    assert "circle" in unread("a.h5", "--var", "loop")


def test_plain_hdf5_is_unpacked_on_request():
    stored = (ARRAY / 2).astype("u1")
    with h5py.File("a.h5", "w") as file:
        file["v"] = stored.view("i1")
        file["v"].attrs.update({"scale_factor": 2.0, "_Unsigned": "true"})
    assert_reads(stored.view("i1"), "a.h5")
    assert "--unpack applies" in notes("a.h5")
    assert_reads(2.0 * stored, "a.h5", "--unpack")


def write_netcdf(stored, **attributes):
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, length in zip(DIMS, stored.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("v", stored.dtype, DIMS)
        variable[:] = stored
        variable.setncatts(attributes)


@pytest.mark.parametrize(
    "attributes, cause",
    [
        ({"valid_range": np.float32([0.5, 3.5]), "scale_factor": 0.01}, "unpacked units"),
        ({"valid_max": np.float32(4), "scale_factor": 0.01}, "unpacked units"),
        ({"valid_range": np.int32([200, 70_000])}, "does not fit"),
        ({"valid_range": np.int16([0, -6])}, "wrong way round"),
    ],
)
def test_bounds_that_are_not_meant_for_the_stored_values_mask_nothing(attributes, cause):
    write_netcdf(ARRAY.astype("i2"), **attributes)
    assert_reads(ARRAY.astype("i2") * attributes.get("scale_factor", 1), "a.nc")
    assert cause in notes("a.nc")


def test_unsigned_bounds_apply_and_what_masks_everything_is_named():
    stored = (200 * ARRAY).astype("u2")
    write_netcdf(stored.view("i2"), _Unsigned="true", valid_range=np.uint16([0, 50_000]).view("i2"))
    assert_reads(np.ma.masked_greater(stored, 50_000), "a.nc")
    write_netcdf(ARRAY, valid_max=np.float32(1))
    assert "every entry is missing" in notes("a.nc") and "valid_range from -inf to 1" in notes("a.nc")
    assert_reads(ARRAY, "a.nc", "--no-unpack")


@pytest.mark.parametrize("dtype", ["f4", "i1"])
@pytest.mark.parametrize("prefill", [None, False])
def test_records_that_a_variable_lacks_are_missing(dtype, prefill):
    expected = np.full(ARRAY.shape, np.nan)
    expected[:2] = (ARRAY[:2] / 4).astype(dtype)
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, length in zip(DIMS, (None, 7, 11), strict=True):
            file.createDimension(name, length)
        file.createVariable("flag", "i1", DIMS)[:] = np.ones(ARRAY.shape)
        variable = file.createVariable("v", dtype, DIMS, fill_value=prefill, chunksizes=(3, 4, 5))
        variable[:2], variable.ancillary_variables = expected[:2], "flag"
    assert_reads(expected, "a.nc")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_unpacked_unless_asked_not_to(version):
    data = xarray.Dataset({"v": (DIMS, np.where(ARRAY > 290, np.nan, ARRAY))})
    data.to_zarr("a.zarr", zarr_format=version, encoding={"v": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -9}})
    for flags in ([], ["--unpack"]):
        assert_reads(xarray.open_zarr("a.zarr").v.values, "a.zarr", *flags)
    assert_reads(zarr.open("a.zarr")["v"][:], "a.zarr", "--no-unpack")


@pytest.mark.parametrize("version", [2, 3])
def test_a_pyramid_gives_its_finest_level(version):
    group = zarr.open_group("a.zarr", zarr_format=version)
    levels = [{"axes": [{"name": name} for name in "zyx"], "datasets": [{"path": "coarse"}, {"path": "fine"}]}]
    group.attrs.update({"multiscales": levels} if version == 2 else {"ome": {"multiscales": levels}})
    for name, values in {"fine": ARRAY, "coarse": ARRAY[:, ::2, ::2], "labels/cells/0": ARRAY > 200}.items():
        group.create_array(name, data=values)
    assert_reads(ARRAY, "a.zarr")
    assert report("info", "whole.npz")["source"]["axis_names"] == list("zyx")
    assert_reads(ARRAY[:, ::2, ::2], "a.zarr", "--var", "coarse")


def test_a_zarr_codec_that_is_not_read_or_a_cut_chunk_is_named():
    zarr.create_array("a.zarr", data=ARRAY, zarr_format=2, compressors=numcodecs.BZ2())
    assert "bz2" in unread("a.zarr")
    for codec in (numcodecs.LZ4(), numcodecs.Zstd(), None):
        options = {"compressors": codec, "filters": numcodecs.Delta("f4"), "order": "F", "overwrite": True}
        zarr.create_array("a.zarr", data=ARRAY, zarr_format=2, **options)
        Path("a.zarr/0.0.0").write_bytes(Path("a.zarr/0.0.0").read_bytes()[:-8])
        assert "corrupt" in unread("a.zarr")
