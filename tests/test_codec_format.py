"""The coded bytes are as docs/codec.md says, and decode alike on every instruction set."""

import os
from pathlib import Path

import numpy as np
import pytest

import decoder
import smln
from frames import CASES, kind_of, walk
from support import run, smooth


@pytest.mark.parametrize("array, options, kind", CASES.values(), ids=CASES.keys())
def test_the_manual_is_enough_for_a_decoder(array, options, kind):
    coded = smln.encode(array, **options)
    assert kind_of(coded) == kind
    np.testing.assert_array_equal(decoder.decode(coded), smln.decode(coded), strict=True)
    assert decoder.decode(coded).tobytes() == smln.decode(coded).tobytes()


def test_the_manual_is_enough_for_several_parts():
    """The mask spares the slow decoder most of the work."""
    array = np.full((2, 67, 4001), np.nan, "f4")
    array[:, :, :500] = walk((2, 67, 500))
    coded = smln.encode(array, max_error=1e-6)
    assert kind_of(coded) == 7 and decoder.decode(coded).tobytes() == smln.decode(coded).tobytes()


@pytest.mark.parametrize("options", [{}, {"skip": 0, "precision": "f32"}])
def test_the_manual_is_enough_for_a_coded_result(options):
    smln.tucker(smooth((25, 27, 29, 3), 0.01), (5, 18, 6, 2), **options).save("a.npz", coded=True)
    with np.load("a.npz") as saved:
        core, factors = decoder.decode_tucker(saved["coded"].tobytes())
    loaded = smln.load("a.npz")
    assert np.array_equal(core, loaded.core) and len(factors) == 4 - ("skip" in options)
    assert all(np.array_equal(factor, loaded.factors[axis]) for axis, factor in factors.items())


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[2] > 2])
def test_every_instruction_set_decodes_alike(name):
    array, options, _ = CASES[name]
    smln.pack(array, "a.zarr", **options)
    (chunk,) = (path for path in Path("a.zarr/c").rglob("*") if path.is_file())
    for simd in "", "avx2", "portable":
        done = run("reconstruct", "a.zarr", "-o", "-", env=os.environ | {"SMLN_SIMD": simd})
        assert done.stdout == smln.decode(chunk.read_bytes()).tobytes()
