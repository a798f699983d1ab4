"""Files made at random, over the options that users have, against their own libraries' reading.

`SMLN_TEST_SEEDS` asks for more of them.
"""

import os
import shutil

import h5py
import hdf5plugin
import netCDF4
import nibabel
import numcodecs
import numpy as np
import pytest
import tifffile
import xarray
import zarr

from support import assert_reads

pytestmark = [
    pytest.mark.parametrize("seed", range(int(os.environ.get("SMLN_TEST_SEEDS", 60)))),
    pytest.mark.filterwarnings("ignore"),
]
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8"]


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share=0.5):
        return self.rng.random() < share

    def shape(self):
        return tuple(int(self.pick(1, 2, 5, 7, 11, 13, 17)) for _ in range(self.pick(2, 3, 3, 4)))

    def chunks(self, shape):
        return tuple(int(min(n, self.pick(1, 2, 3, 4, n))) for n in shape)

    def values(self, shape, dtype):
        """Smooth enough to compress, with every byte of the type in use."""
        dtype = np.dtype(dtype)
        wave = np.sin(np.arange(np.prod(shape)) / self.pick(3, 300)).reshape(shape)
        if dtype.kind == "f":
            return np.round(100 * wave, self.pick(0, 9)).astype(dtype)
        size = min(np.iinfo(dtype).max, 2**50) * self.pick(0.9, 0.01)
        return (size * (np.abs(wave) if dtype.kind == "u" else wave)).astype(dtype)

    def box(self, shape):
        """All of an array, or a part of it."""
        starts = [int(self.rng.integers(n)) if self.chance(0.2) else 0 for n in shape]
        return tuple(
            slice(start, max(start + 1, n - 3 * self.chance(0.2))) for start, n in zip(starts, shape, strict=True)
        )


def hdf5_filters(dice, dtype, chunks):
    blosc = hdf5plugin.Blosc(dice.pick("lz4", "lz4hc", "zstd", "blosclz", "zlib", "snappy"), shuffle=dice.pick(0, 1, 2))
    choices = [
        {},
        {"compression": "gzip", "shuffle": dice.chance(), "fletcher32": dice.chance()},
        {"compression": "lzf", "shuffle": dice.chance()},
        {"shuffle": True, **hdf5plugin.Zstd(dice.pick(1, 19))},
        dict(blosc),
        dict(hdf5plugin.LZ4(dice.pick(0, 100))),
        dict(hdf5plugin.Bitshuffle(dice.pick(0, 16), dice.pick("none", "lz4", "zstd"))),
    ]
    if dtype.itemsize > 2 or dtype.kind != "f":
        choices.append({"scaleoffset": 2 if dtype.kind == "f" else 0})
    if np.prod(chunks) >= 32:
        choices.append({"compression": "szip"})
    return dice.pick(*choices)


def test_hdf5(seed):
    dice = Dice(seed)
    shape, dtype = dice.shape(), np.dtype(dice.pick("<", ">") + dice.pick(*TYPES, "f2"))
    options = {"fillvalue": dice.pick(None, 7), "track_order": dice.chance()}
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    if dice.chance(0.3):
        plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    if dice.chance(0.85):
        chunks, unlimited = dice.chunks(shape), dice.rng.permutation(len(shape))[: dice.pick(0, 0, 1, 1, 2)]
        most = [None if axis in unlimited else n + dice.pick(0, 0, 1, 9) for axis, n in enumerate(shape)]
        options |= {"chunks": chunks, "maxshape": most, **hdf5_filters(dice, dtype, chunks)}
    elif np.prod(shape) < 5000 and dice.chance():
        plist.set_layout(h5py.h5d.COMPACT)
        plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    version = dice.pick("earliest", "v108", "v110", "latest")
    with h5py.File("a.h5", "w", libver=(version, "latest"), userblock_size=dice.pick(0, 1024)) as file:
        group = file.create_group("g", track_order=dice.chance())
        for number in range(dice.pick(0, 40)):
            group[f"vector {number}"] = np.ones(3)
        data = group.create_dataset("v", shape, dtype, dcpl=plist, **options)
        data.attrs.update({f"note {number}": "text" for number in range(dice.pick(0, 20))})
        box = dice.box(shape)
        data[box] = dice.values(shape, dtype)[box]
        if "maxshape" in options and dice.chance(0.3):
            data.resize([dice.pick(max(1, n - 4), n, limit or n + 5) for n, limit in zip(shape, most, strict=True)])
    with h5py.File("a.h5") as file:
        assert_reads(file["g/v"][:], "a.h5", "--var", "v")


def packing(dice, dtype):
    attributes = {}
    if dtype.kind in "iu" and dice.chance():
        real = dice.pick(np.float32, np.float64) if dtype.itemsize <= 2 else np.float64
        attributes |= {"scale_factor": real(0.37), "add_offset": real(dice.pick(0, 200))}
    return attributes


def test_netcdf(seed):
    dice = Dice(seed)
    kind = dice.pick(
        "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", *["NETCDF4"] * 3
    )
    is_modern, has_all_types = kind.startswith("NETCDF4"), kind in ("NETCDF4", "NETCDF3_64BIT_DATA")
    shape, dtype = dice.shape(), np.dtype(dice.pick(*(TYPES if has_all_types else ["i1", "i2", "i4", "f4", "f8"])))
    values, names = dice.values(shape, dtype), "tzyx"[-len(shape) :]
    unlimited = dice.pick([], [0], [0], [1, 0], [len(shape) - 1]) if kind == "NETCDF4" else dice.pick([], [0])
    # netCDF4 alone masks the default fill value of bytes; xarray and the conventions do not.
    options = {"fill_value": values.flat[-1] if dtype.itemsize == 1 or dice.chance() else None}
    if is_modern and dice.chance(0.8):
        options |= {"chunksizes": dice.chunks(shape), "compression": dice.pick(None, "zlib", "zstd")}
        options |= {"shuffle": dice.chance(), "fletcher32": dice.chance(0.2)}
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        for axis, (name, length) in enumerate(zip(names, shape, strict=True)):
            file.createDimension(name, None if axis in unlimited else length)
        file.createVariable("other", dice.pick("i1", "f8"), tuple(names))[:] = np.ones(shape)
        group = file.createGroup("g") if kind == "NETCDF4" and dice.chance() else file
        variable = group.createVariable("v", dtype, tuple(names), **options)
        variable.set_auto_maskandscale(False)
        # netCDF4 garbles a short variable whose unlimited axis is not the first.
        box = dice.box(shape) if unlimited in ([], [0]) else ...
        variable[box] = values[box]
        variable.setncatts(packing(dice, dtype))
        low, high = np.sort(values, axis=None)[[values.size // 10, -1 - values.size // 10]]
        bounds = dice.pick({}, {"valid_range": [low, high]}, {"valid_min": low}, {"missing_value": values.flat[0]})
        variable.setncatts(bounds)
        path = f"{group.path.strip('/')}/v".strip("/")
    with netCDF4.Dataset("a.nc") as file:
        assert_reads(file[path][:], "a.nc", "--var", path, rtol=1e-6 if dtype.itemsize <= 2 else 1e-14)


def zarr2_options(dice, dtype):
    blosc = numcodecs.Blosc(dice.pick("lz4", "zstd", "blosclz", "zlib"), shuffle=dice.pick(0, 1, 2))
    compressors = [None, blosc, numcodecs.Zstd(dice.pick(1, 22)), numcodecs.LZ4(), numcodecs.Zlib(), numcodecs.GZip()]
    filters = [[], [numcodecs.Delta(dtype)], [numcodecs.Shuffle(dtype.itemsize)]]
    if dtype.kind == "f":
        filters += [
            [numcodecs.Quantize(1, dtype, dice.pick(dtype, "f4"))],
            [numcodecs.FixedScaleOffset(-200, 10, dtype, "u2"), numcodecs.Delta("u2")],
            [numcodecs.AsType("f4", dtype)],
        ]
        filters += [[numcodecs.BitRound(6)]] * dtype.isnative
    encoding = {"name": "v2", "separator": dice.pick(".", "/")}
    return {
        "compressors": dice.pick(*compressors),
        "filters": dice.pick(*filters),
        "order": dice.pick("C", "F"),
        "chunk_key_encoding": encoding,
    }


def zarr3_options(dice, dtype, chunks):
    codecs, wrapped, axes = zarr.codecs, zarr.codecs.numcodecs, len(chunks)
    reversal = codecs.TransposeCodec(order=range(axes)[::-1])
    filters = [[], [reversal], [codecs.TransposeCodec(order=dice.rng.permutation(axes).tolist())]]
    endian = dice.pick("little", "big")
    if endian == "little":
        filters += [[wrapped.Delta(dtype=dtype.str)], [reversal, wrapped.Delta(dtype=dtype.str)]]
    if dtype.kind == "f" and endian == "little":
        filters += [[wrapped.BitRound(keepbits=6)], [wrapped.Quantize(digits=1, dtype=dtype.str)]]
    compressors = [
        [],
        [codecs.ZstdCodec(checksum=dice.chance())],
        [codecs.BloscCodec()],
        [codecs.GzipCodec(), codecs.Crc32cCodec()],
        [wrapped.LZ4()],
        [wrapped.Shuffle(elementsize=dtype.itemsize), wrapped.Zlib()],
    ]
    return {
        "filters": dice.pick(*filters),
        "serializer": codecs.BytesCodec(endian=endian),
        "compressors": dice.pick(*compressors),
        "shards": dice.pick(None, tuple(n * dice.pick(1, 2, 5) for n in chunks)),
    }


def test_zarr(seed):
    dice = Dice(seed)
    version, shape = dice.pick(2, 3), dice.shape()[:3]
    dtype = np.dtype(dice.pick("<", ">" if version == 2 else "<") + dice.pick(*TYPES))
    chunks = tuple(max(2, n + dice.pick(0, 0, 20)) for n in dice.chunks(shape))
    options = zarr2_options(dice, dtype) if version == 2 else zarr3_options(dice, dtype, chunks)
    fill = dice.pick(0, 7, np.nan if dtype.kind == "f" and not options["filters"] else 1)
    array = zarr.create_array(
        "a.zarr", name="v", shape=shape, chunks=chunks, dtype=dtype, fill_value=fill, zarr_format=version, **options
    )
    box = dice.box(shape)
    array[box] = dice.values(shape, dtype)[box]
    assert_reads(array[:], dice.pick("a.zarr", shutil.make_archive("a", "zip", "a.zarr")))


def test_xarray_writes_the_same_values_to_zarr_and_netcdf(seed):
    dice = Dice(seed)
    shape = dice.shape()
    values, dims = dice.values(shape, dice.pick("f4", "f8")), tuple("tzyx"[-len(shape) :])
    values[dice.rng.random(shape) < 0.1] = np.nan
    encoding = dice.pick(
        {},
        {"_FillValue": 1e20},
        {"missing_value": -999.0, "_FillValue": None},
        {"dtype": "i2", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32768},
        {"dtype": "i1", "_Unsigned": "true", "add_offset": -110.0, "_FillValue": -1},
    )
    attributes = {"limit": np.nan, "says": 'a "NaN, \\', "range": [-np.inf, np.inf]}
    data = xarray.Dataset({"v": (dims, values, attributes)}, {"area": (dims[-2:], np.ones(shape[-2:]))})
    data.v.encoding, group = encoding, dice.pick(None, "g")
    data.to_zarr("a.zarr", zarr_format=dice.pick(2, 3), group=group, consolidated=dice.chance())
    data.to_netcdf("a.nc", group=group)
    assert_reads(xarray.open_zarr("a.zarr", group=group).v.values, "a.zarr", rtol=1e-6)
    assert_reads(xarray.open_dataset("a.nc", group=group).v.values, "a.nc", rtol=1e-6)


def test_tiff(seed):
    dice = Dice(seed)
    dtype, channels = np.dtype(dice.pick(*TYPES, "f2")), dice.pick(1, 1, 2, 3, 4, 6)
    values = dice.values((dice.pick(1, 2, 5), dice.pick(1, 19, 32), dice.pick(7, 37), channels), dtype)
    compression, planar = dice.pick(None, "zlib"), channels > 1 and dice.chance()
    photometric = "rgb" if channels in (3, 4) else "minisblack"
    options = {
        "compression": compression,
        "predictor": bool(compression) and dtype.kind != "f" and dtype.itemsize < 8 and dice.chance(),
        "planarconfig": "separate" if planar else "contig" if channels > 1 else None,
        **dice.pick({}, {"rowsperstrip": 4}, {"tile": (16, 16)}),
    }
    if channels == 1 and len(values) > 1 and dice.chance():
        photometric = "palette" if dtype == "u1" else "miniswhite"
        options["colormap"] = np.ones((3, 256), "u2") if dtype == "u1" else None
    with tifffile.TiffWriter("a.tif", bigtiff=dice.chance(), byteorder=dice.pick("<", ">")) as file:
        for page in values:
            page = np.moveaxis(page, 2, 0) if planar else page if channels > 1 else page[..., 0]
            file.write(page, photometric=photometric, **options)
            if dice.chance(0.2):
                file.write(np.ones((2, 2), "u1"), subfiletype=1)
    assert_reads(values, "a.tif")


def test_nifti(seed):
    dice = Dice(seed)
    kind = dice.pick(nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti1Pair, nibabel.Nifti2Pair)
    header = kind.header_class(endianness=dice.pick("<", ">"))
    header.set_data_dtype(dice.pick(*TYPES))
    if dice.chance():
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"some words"))
    # Floats that are saved as integers get a slope and an intercept.
    values = dice.values(dice.shape(), dice.pick("f4", header.get_data_dtype()))
    name = ("a.nii" if "Image" in kind.__name__ else dice.pick("a.hdr", "a.img")) + dice.pick("", ".gz")
    nibabel.save(kind(values, None, header), name)
    assert_reads(nibabel.load(name).get_fdata(), name)
