"""Each reader against the library that wrote the file."""

import gzip
import random
import shutil
import subprocess
from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray
import zarr
from scipy.io.matlab import MatlabObject

from support import SMLN, assert_reads, distance, expand, refusal, report, run, smooth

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
    ids=str,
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


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_unpacked_on_request(version):
    data = xarray.Dataset({"v": (("t", "y", "x"), np.where(ARRAY > 290, np.nan, ARRAY))})
    data.to_zarr("a.zarr", zarr_format=version, encoding={"v": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -9}})
    assert "--unpack" in report("compress", "a.zarr", "-o", "a.npz", "--rank", 2)["notes"][0]
    assert_reads(xarray.open_zarr("a.zarr").v.values, "a.zarr", "--unpack")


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


TEXT = "# héllo\n1 1 1 1.5\n\n2\t3 4  -2e0 % trailing\n1 1 1 0.5\n"


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("latin-1"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        gzip.compress(TEXT.strip().encode(), mtime=0),
        b"1.0e+00 1.0e+00 1.0e+00 2.0D0\n2 3 4 -2",
        b"sptensor\n3\n2 3 4\n2\n0 0 0 2\n1 2 3 -2\n",
    ],
    ids=range(10),
)
def test_sparse_text_however_it_was_saved(saved):
    expected = np.zeros((2, 3, 4))
    expected[0, 0, 0], expected[1, 2, 3] = 2, -2
    Path("a.tns").write_bytes(saved)
    assert_reads(expected, "a.tns")
    assert_reads(expected, "-", stdin=saved)


def test_text_faults_give_the_line_and_doubts_are_told():
    for text, named in [
        ("1 1 1\n\n2 2\n", "line 3"),
        ("1 1 1\r\n2 2 1,5\r\n", "line 2"),
        ("1 1 1\n-1 2 1\n", "line 2"),
        ("1 1 nan\n", "line 1"),
        ("sptensor\n2\n2 2\n1\n3 1 1\n", "line 5"),
        ("sptensor\n2\n2 2\n2\n1 1 1\n", "promises 2"),
        ("matrix\n2\n2 2\n1 2 3\n", "ends before"),
    ]:
        Path("a.tns").write_bytes(text.encode())
        assert named in refusal("compress", "a.tns", "-o", "a.npz", "--rank", 1)
    Path("a.tns").write_text("1 0 5\n2 1 6\n")
    assert "ambiguous" in report("compress", "a.tns", "-o", "a.npz", "--rank", 1)["notes"][0]
    assert_reads([[0, 0], [5, 0], [0, 6]], "a.tns", "--index-base", 0)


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


@pytest.mark.parametrize("passes", [1, 3])
def test_chunks_that_cut_every_axis_give_the_same_result(passes):
    array = smooth((70, 200, 190))
    np.save("a.npy", array)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", data=array, chunks=(60, 90, 100))
    for name in ("a.npy", "a.h5"):
        run("compress", name, "-o", f"{name}.npz", "--rank", 3, "--passes", passes)
    assert distance(expand("a.npy.npz"), expand("a.h5.npz")) < 1e-10


def test_cut_and_corrupt_files_never_crash():
    np.savez_compressed("a.npz", v=ARRAY)
    scipy.io.savemat("a.mat", {"v": ARRAY}, do_compression=True)
    for kind in ("NETCDF3_CLASSIC", "NETCDF4"):
        xarray.Dataset({"v": (("t", "y", "x"), ARRAY)}).to_netcdf(kind, format=kind)
    rng = random.Random(0)
    for name in ("a.npz", "a.mat", "NETCDF3_CLASSIC", "NETCDF4"):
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
