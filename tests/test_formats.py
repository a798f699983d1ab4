"""Each reader against the library that wrote the file."""

import random
import shutil
import subprocess
import zipfile
from pathlib import Path

import h5py
import netCDF4
import nibabel
import numcodecs
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray
import zarr
from scipy.io.matlab import MatlabObject

from support import SMLN, assert_reads, distance, expand, notes, refusal, report, run, smooth, unread

ARRAY = (100 * smooth((5, 7, 11), noise=0.1)).astype("f4")
SPARSE = np.where(ARRAY > 280, ARRAY, 0).astype(float)
SUBS = np.argwhere(SPARSE)


@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "i4", ">i8", "u8", "f2", ">f4", "f8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_npz_and_raw(dtype, order):
    array = np.asarray(ARRAY / 3, dtype, order=order)
    np.save("a.npy", array)
    np.savez_compressed("a.npz", only=array, vector=np.ones(3))
    Path("a.raw").write_bytes(array.tobytes(order))
    Path("a.npy").rename("misnamed.nc")
    for args in (
        ["misnamed.nc"],
        ["a.npz"],
        ["a.raw", "--shape", "5,-1,11", "--dtype", array.dtype.str, "--layout", order],
    ):
        assert_reads(array, *args)


def test_ambiguity_and_wrong_sizes_are_spelled_out():
    np.savez("a.npz", first=ARRAY, second=ARRAY[1:])
    assert "first [5, 7, 11], second [4, 7, 11]" in refusal("compress", "a.npz", "-o", "b.npz", "--rank", 2)
    assert_reads(ARRAY[1:], "a.npz", "--var", "second")
    assert report("error", "a.npz", "--var", "second", "whole.npz")["exact_error"] == 0
    ARRAY.tofile("a.raw")
    for name, stdin in (("a.raw", b""), ("-", ARRAY.tobytes())):
        message = refusal(
            "compress", name, "--shape", "5,7,10", "--dtype", "f4", "-o", "b.npz", "--rank", 2, stdin=stdin
        )
        assert "1400" in message and "1540" in message


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_with_records_packing_and_fill_values(kind):
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        for name, length in (("time", None), ("y", 7), ("x", 11)):
            file.createDimension(name, length)
        file.createVariable("time", "f8", "time").units = "days"
        packed = file.createVariable(
            "packed", "i2", ("time", "y", "x"), fill_value=-999, zlib=True, chunksizes=(2, 3, 4)
        )
        packed.setncatts({"scale_factor": np.float32(0.1), "add_offset": np.float32(200), "units": "K"})
        packed[:] = np.ma.masked_greater(ARRAY, 290)
        file.createVariable("short", "f4", ("time", "y", "x"))[:3] = ARRAY[:3]
    with netCDF4.Dataset("a.nc") as file:
        for name in ("short", "packed"):
            assert_reads(file[name][:], "a.nc", "--var", name)
    source = report("info", "whole.npz")["source"]
    assert (source["units"], source["axis_names"], source["axis_units"][0]) == ("K", ["time", "y", "x"], "days")
    assert report("error", "a.nc", "whole.npz")["exact_error"] < 1e-14


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("letters", [65_000, 66_000, 600_000])
def test_classic_netcdf_with_a_long_history(kind, letters):
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        file.history = "x" * letters
        for name, length in zip("tyx", ARRAY.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("v", "f4", tuple("tyx"))[:] = ARRAY
    assert_reads(ARRAY, "a.nc")
    run("pack", "a.nc", "--max-error", 0, "-o", "a.zarr")
    assert len(xarray.open_zarr("a.zarr").history) == letters
    Path("cut.nc").write_bytes(Path("a.nc").read_bytes()[: letters - 9])
    assert "cut off" in refusal("compress", "cut.nc", "-o", "b.npz", "--rank", 2)


@pytest.mark.parametrize(
    "options", [{}, {"chunks": (2, 3, 4), "compression": "gzip", "shuffle": True}, {"compression": "lzf"}]
)
@pytest.mark.parametrize("dtype", ["?", ">i2", "f2", ">f8"])
@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_hdf5(options, dtype, version):
    with h5py.File("a.h5", "w", libver=version) as file:
        file.create_dataset("deep/inside/data", (5, 7, 11), dtype, fillvalue=1, **options)[:3] = ARRAY[:3].astype(dtype)
        file["deep/label"] = "text"
        expected = file["deep/inside/data"][:]
    assert_reads(expected, "a.h5")


BLOSC = [numcodecs.Blosc(name, shuffle=shuffle) for name in ("lz4", "zstd", "blosclz", "zlib") for shuffle in (0, 1, 2)]


@pytest.mark.parametrize(
    "options",
    [{"zarr_format": 2, "compressors": codec} for codec in [*BLOSC, numcodecs.Zlib(), numcodecs.Zstd(), None]]
    + [{"zarr_format": 2, "order": "F"}, {}, {"shards": (14, 60, 70)}, {"compressors": zarr.codecs.BloscCodec()}],
)
def test_zarr(options):
    values = np.round(smooth((20, 50, 90)), 2).astype("f4")
    array = zarr.create_array(
        "a.zarr", name="g/v", shape=values.shape, chunks=(7, 30, 35), dtype="f4", fill_value=3, **options
    )
    array[:12] = values[:12]
    assert_reads(array[:], "a.zarr")
    assert_reads(array[:], shutil.make_archive("a", "zip", ".", "a.zarr"))


@pytest.mark.parametrize("codec", BLOSC, ids=lambda codec: f"{codec.cname}-{codec.shuffle}")
def test_blosc_chunks_of_many_blocks(codec):
    for dtype, chunks in [("u1", (301, 999)), ("i2", (320, 1000)), ("f8", (300, 1001))]:
        values = np.round(40 * smooth((330, 1010))).astype(dtype)
        zarr.create_array("a.zarr", data=values, chunks=chunks, zarr_format=2, compressors=codec, overwrite=True)
        assert_reads(values, "a.zarr")


def toolbox(kind, **fields):
    record = np.empty((1, 1), [(name, object) for name in fields])
    record[0, 0] = tuple(fields.values())
    return MatlabObject(record, kind)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_5(compressed):
    variables = {
        "plain": (ARRAY, ARRAY),
        "X": (toolbox("tensor", data=ARRAY, size=np.array([5.0, 7, 11])), ARRAY),
        "S": (
            toolbox("sptensor", subs=SUBS + 1.0, vals=SPARSE[SPARSE != 0][:, None], size=np.array([5.0, 7, 11])),
            SPARSE,
        ),
        "matrix": (scipy.sparse.csc_matrix(SPARSE[0]), SPARSE[0]),
    }
    for name, (saved, expected) in variables.items():
        scipy.io.savemat("a.mat", {"note": "text", name: saved, "z": 1j}, do_compression=compressed)
        assert_reads(expected, "a.mat")
    assert "complex" in refusal("compress", "a.mat", "--var", "z", "-o", "a.npz", "--rank", 1)


def test_matlab_4_and_7_3_and_scipy_sparse():
    for saved in (SPARSE[0], scipy.sparse.coo_matrix(SPARSE[0])):
        scipy.io.savemat("a.mat", {"m": saved}, format="4")
        assert_reads(SPARSE[0], "a.mat")
    for kind in ("coo", "csr", "csc"):
        scipy.sparse.save_npz("a.npz", scipy.sparse.coo_matrix(SPARSE[0]).asformat(kind))
        assert_reads(SPARSE[0], "a.npz")
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        file.create_group("X").attrs["MATLAB_class"] = np.bytes_("tensor")
        file["X"].create_dataset("data", data=ARRAY.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("single")
    with open("b.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_reads(ARRAY, "b.mat")


@pytest.mark.parametrize("passes", [1, 3])
def test_chunks_that_cut_every_axis_give_the_same_result(passes):
    array = smooth((70, 200, 190))
    np.save("a.npy", array)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", data=array, chunks=(60, 90, 100))
    for name in ("a.npy", "a.h5"):
        run("compress", name, "-o", f"{name}.npz", "--rank", 3, "--passes", passes)
    assert distance(expand("a.npy.npz"), expand("a.h5.npz")) < 1e-10


@pytest.mark.parametrize("marker", ["<i4", ">i4", "<i8"])
@pytest.mark.parametrize("records", [1, 11, 77])
def test_fortran_records(marker, records):
    values = ARRAY.astype(marker[0] + "f4")
    size = np.array(values.nbytes // records, marker).tobytes()
    data = b"".join(size + part.tobytes() + size for part in np.split(values.ravel("F"), records))
    Path("a.dat").write_bytes(data)
    raw = ["--dtype", values.dtype.str, "--layout", "f"]
    for flags in (["--shape", "5,7,11"], ["--shape", "5,7,-1"], ["--shape", "5,7,11", "--offset", len(size)]):
        assert_reads(values, "a.dat", *raw, *flags)
    assert "Fortran records hold 1540" in unread("a.dat", *raw, "--shape", "5,7,10")
    if records < 77:
        assert_reads(values, "-", *raw, "--shape", "5,7,11" if records == 1 else "5,7,-1", stdin=data)


def test_markers_are_found_even_if_they_add_up_to_whole_slices_and_only_then():
    values, size = np.arange(32, dtype="f4").reshape(4, 2, 4), np.int32(32).tobytes()
    Path("a.dat").write_bytes(b"".join(size + step.tobytes() + size for step in values))
    assert_reads(values, "a.dat", "--shape", "-1,2,4", "--dtype", "f4")
    assert "markers were left out" in notes("a.dat", "--shape", "-1,2,4", "--dtype", "f4")
    np.full((8, 2, 4), 8, "i4").tofile("a.dat")
    assert_reads(np.full((8, 2, 4), 8), "a.dat", "--shape", "-1,2,4", "--dtype", "i4")


def test_pydata_sparse_and_archives_made_by_finder():
    values, about = SPARSE[SPARSE != 0], {"shape": SPARSE.shape, "fill_value": 0.0}
    np.savez("a.npz", data=values, coords=SUBS.T, **about)
    assert_reads(SPARSE, "a.npz")
    rows = scipy.sparse.csr_array(SPARSE.transpose(0, 2, 1).reshape(55, 7))
    np.savez("a.npz", data=rows.data, indices=rows.indices, indptr=rows.indptr, compressed_axes=(0, 2), **about)
    assert_reads(SPARSE, "a.npz")
    np.savez("a.npz", data=values, coords=SUBS.T, **about | {"fill_value": 1.0})
    assert "must be 0" in unread("a.npz")
    np.savez("a.npz", v=ARRAY)
    with zipfile.ZipFile("a.npz", "a") as archive:
        archive.writestr("__MACOSX/._v.npy", bytes(50))
    assert_reads(ARRAY, "a.npz")


def test_cut_and_corrupt_files_never_crash():
    np.savez_compressed("a.npz", v=ARRAY)
    scipy.io.savemat("a.mat", {"v": ARRAY}, do_compression=True)
    for kind in ("NETCDF3_CLASSIC", "NETCDF4"):
        xarray.Dataset({"v": (("t", "y", "x"), ARRAY)}).to_netcdf(kind, format=kind)
    with h5py.File("a.h5", "w", libver="latest") as file:
        file.create_dataset("v", data=ARRAY, chunks=(2, 3, 4), maxshape=(None, 9, 11), compression="gzip")
    nibabel.save(nibabel.Nifti1Image(ARRAY, None), "a.nii")
    tifffile.imwrite("a.tif", ARRAY, compression="zlib")
    rng = random.Random(0)
    for name in ("a.npz", "a.mat", "NETCDF3_CLASSIC", "NETCDF4", "a.h5", "a.nii", "a.tif"):
        whole = Path(name).read_bytes()
        for trial in range(30):
            damaged = bytearray(whole[: rng.randrange(len(whole) - 8)] if trial < 8 else whole)
            if trial >= 8:
                damaged[rng.randrange(min(len(whole), 1000))] = rng.choice([0, 127, 255])
            Path("bad").write_bytes(damaged)
            done = subprocess.run(
                [SMLN, "compress", "bad", "-o", "b.npz", "--rank", "2"], capture_output=True, timeout=60
            )
            assert done.returncode in ((1,) if trial < 8 else (0, 1)) and b"panicked" not in done.stderr, (name, trial)
