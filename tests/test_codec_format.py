"""The coded bytes are as docs/codec.md says, and decode alike on every instruction set."""

import os
from pathlib import Path

import numpy as np
import pytest

import decoder
import smln
from support import run, smooth


def with_gaps(array, *specials):
    for at, special in enumerate(specials):
        array[..., 3 * at : 3 * at + 2, 5:11] = special
    return array


def spikes():
    array = np.zeros((40, 50), "f4")
    array.flat[::97] = np.arange(21)
    return array


CASES = {
    "learnt factors": (smooth((13, 29, 31)).astype("f4"), {"tol": 1e-3}),
    "wavelets": (np.sin(np.arange(3001) ** 2 / 3e5), {"tol": 1e-9}),
    "a long factor": (smooth((1031, 5)) @ smooth((5, 64), 1, 1), {"tol": 1e-7}),
    "colour": ((80 * smooth((9, 21, 19, 3), 0.05)).astype("u1"), {"max_error": 2}),
    "half precision": (smooth((30, 40), 0.02).astype("f2"), {"rmse": 0.01}),
    "gaps": (with_gaps(smooth((5, 20, 23), 0.01), np.nan, 2.0), {"max_error": 0.02, "fill_value": 2.0}),
    "a fill value among the data": ((9 * smooth((40, 33), 0.1)).astype("i4"), {"rmse": 0.7, "fill_value": 18}),
    "a fill value past the data": (
        with_gaps((9 * smooth((40, 33), 0.1)).astype("u1"), 255),
        {"rmse": 0.7, "fill_value": 255},
    ),
    "a negative zero": (np.where(smooth((30, 30), 0.1) > 2, smooth((30, 30), 0.1) - 2, -0.0), {"max_error": 0.05}),
    "near rounding": ((1000 + smooth((30, 30), 0.01)).astype("f4"), {"max_error": 1e-4}),
    "spikes": (spikes(), {"max_error": 0.01}),
    "constant": (np.full((3, 4), 7, "i8"), {"tol": 0.1}),
    "deflated": (np.tile([np.inf, 1, 2], 99), {"tol": 0.1}),
    "plain": (np.random.default_rng(0).integers(0, 256, 99, "u1"), {"max_error": 0}),
}


@pytest.mark.parametrize("array, options", CASES.values(), ids=CASES.keys())
def test_the_manual_is_enough_for_a_decoder(array, options):
    coded = smln.encode(array, **options)
    np.testing.assert_array_equal(decoder.decode(coded), smln.decode(coded), strict=True)
    assert decoder.decode(coded).tobytes() == smln.decode(coded).tobytes()


@pytest.mark.parametrize("options", [{}, {"skip": 0, "precision": "f32"}])
def test_the_manual_is_enough_for_a_coded_result(options):
    smln.tucker(smooth((25, 27, 29, 3), 0.01), (5, 18, 6, 2), **options).save("a.npz", coded=True)
    with np.load("a.npz") as saved:
        core, factors = decoder.decode_tucker(saved["coded"].tobytes())
    loaded = smln.load("a.npz")
    assert np.array_equal(core, loaded.core) and len(factors) == 4 - ("skip" in options)
    assert all(np.array_equal(factor, loaded.factors[axis]) for axis, factor in factors.items())


@pytest.mark.parametrize("name", ["learnt factors", "a long factor", "colour", "half precision", "wavelets"])
def test_every_instruction_set_decodes_alike(name):
    array, options = CASES[name]
    smln.pack(array, "a.zarr", **options)
    (chunk,) = (path for path in Path("a.zarr/c").rglob("*") if path.is_file())
    for simd in "", "avx2", "portable":
        done = run("reconstruct", "a.zarr", "-o", "-", env=os.environ | {"SMLN_SIMD": simd})
        assert done.stdout == smln.decode(chunk.read_bytes()).tobytes()
