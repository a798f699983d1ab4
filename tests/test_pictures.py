"""TIFF's special cases, plain pictures, and what must not reach ffmpeg."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from support import assert_reads, notes, smooth, unread

STACK = (80 * smooth((5, 7, 11), noise=0.03)).astype("u1")


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_tiff_stacks_as_pillow_saves_them(compression):
    pages = [Image.fromarray(200 * page.astype("u2")) for page in STACK]
    pages[0].save("a.tif", save_all=True, append_images=pages[1:], compression=compression)
    assert_reads(200.0 * STACK[..., None], "a.tif")


@pytest.mark.parametrize("imagej", [False, True])
def test_a_tiff_stack_with_one_directory_is_read_whole(imagej):
    tifffile.imwrite("a.tif", STACK.astype("f4"), imagej=imagej, truncate=True, byteorder=">")
    assert_reads(STACK[..., None], "a.tif")


def test_tiffs_that_are_no_plain_stack():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(STACK[0])
        file.write(STACK[0, :3])
    assert "page 1 is [3, 11, 1]" in unread("a.tif")
    pages = [Image.fromarray(page) for page in STACK]
    pages[0].save("a.tif", save_all=True, append_images=pages[1:], compression="jpeg")
    assert "compression, number 7" in unread("a.tif")
    tifffile.imwrite("a.tif", STACK[0], extratags=[(42113, "s", 0, "255", True)])
    assert "--fill-value 255" in notes("a.tif")
    coloured = Image.fromarray(np.moveaxis(STACK[:3], 0, 2)).quantize(16)
    coloured.save("a.tif")
    assert_reads(np.array(coloured.convert("RGB"))[None], "a.tif")


def test_a_percent_sign_is_text_and_dropped_alpha_is_told():
    Path("5%d").mkdir()
    for name, page in zip(["5%d/a%d.png", "5%d/a0.png", "5%d/a1.png"], STACK, strict=False):
        Image.fromarray(page).save(name)
    assert_reads(STACK[:1, ..., None], "5%d/a%d.png")
    assert "alpha" not in notes("5%d/a0.png")
    for channels, kept in [(4, 3), (2, 1)]:
        Image.fromarray(np.moveaxis(STACK[:channels], 0, 2)).save("a.png")
        assert_reads(np.moveaxis(STACK[:kept], 0, 2)[None], "a.png")
        assert "alpha" in notes("a.png")


@pytest.mark.parametrize("ending", ["bmp", "tga", "pgm", "sgi"])
def test_plain_pictures(ending):
    Image.fromarray(STACK[0]).save(f"a.{ending}")
    assert_reads(STACK[:1, ..., None].repeat(3 if ending == "bmp" else 1, 3), f"a.{ending}")


@pytest.mark.parametrize(
    "start, name",
    [
        (b"GRIB\0\0\0\2", "GRIB"),
        (b"HTXA50 KWBC 010000\r\r\nGRIB\0\1\0\1", "GRIB"),
        (b"SIMPLE  =                    T".ljust(2880), "FITS"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (b"NRRD0004\n", "NRRD"),
    ],
    ids=range(6),
)
def test_scientific_formats_are_named(start, name):
    Path("a").write_bytes(start + smooth((50, 50)).tobytes())
    assert f"it is {name}," in unread("a")


@pytest.mark.parametrize("ending", ["bin", "dat", "raw", "idf", "yuv", "png"])
def test_unknown_bytes_get_advice(ending):
    smooth((40, 50, 20)).astype("f4").tofile(f"a.{ending}")
    assert "--shape" in unread(f"a.{ending}")
