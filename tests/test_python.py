"""The Python package on one machine."""

import os
import pickle
import signal
import threading

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import pyttb
import scipy.sparse
import tensorly
import xarray
import zarr

import smln
from support import distance, expand, run, smooth


def test_every_kind_of_input_gives_the_commands_result(tensor):
    run("compress", "a.npy", "-o", "a.npz", "--rank", 4, "--seed", 3)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", data=tensor, chunks=(9, 20, 53))
    xarray.DataArray(tensor, dims=list("tyx"), name="v").to_netcdf("a.nc")
    inputs = [
        tensor,
        np.asfortranarray(tensor),
        tensor.astype(">f8"),
        tensor.astype(np.longdouble),
        np.repeat(tensor[::-1], 2, 2)[::-1, :, ::2],
        np.asfortranarray(np.repeat(tensor, 2, 1))[:, ::2],
        np.load("a.npy", mmap_mode="r"),
        h5py.File("a.h5")["v"],
        zarr.array(tensor, chunks=(30, 30, 30)),
        xarray.open_dataarray("a.nc"),
        iter(tensor),
        list(tensor),
        pyttb.tensor(tensor),
        (np.argwhere(tensor), tensor.ravel(), tensor.shape),
        "a.npy",
    ]
    for x in inputs:
        assert distance(expand("a.npz"), smln.tucker(x, 4, seed=3)) < 1e-10, type(x)
    assert smln.tucker(inputs[9], 2).meta["source"]["axis_names"] == ["t", "y", "x"]
    matrix = scipy.sparse.random(40, 50, 0.2, format="csr", dtype=np.float32, random_state=0)
    assert distance(smln.tucker(matrix.toarray(), 5), smln.tucker(matrix, 5)) < 1e-4


@pytest.mark.parametrize("options", [{"rank": 4}, {"rank": 4, "skip": 1}, {"tol": 1e-2, "normalize": 2}])
def test_a_result_unpacks_converts_and_saves(tensor, options):
    result = smln.tucker(tensor.astype(np.float32), **options)
    core, factors = result
    assert core.dtype == factors[1].dtype == result[0].dtype == np.float32
    result.save("a.npz")
    others = [tensorly.tucker_to_tensor(tuple(result)), result.to_tensorly().to_tensor(), result.to_pyttb().double()]
    for other in [*others, smln.load("a.npz"), pickle.loads(pickle.dumps(result))]:
        assert distance(result, other) < 1e-6
    assert distance(tensor, result) < 1e-2


def test_indexing_follows_numpy(tensor):
    result = smln.tucker(np.ma.masked_greater(tensor, 2.99), (4, 47, 4))
    whole, points, at = np.asarray(result), np.random.default_rng(0).integers(-47, 47, (3, 50)), np.s_
    assert np.array_equal(np.isnan(whole), tensor > 2.99)
    keys = [5, -1, at[1, 2, 3], at[..., 0], at[::-4, None, 3:1], at[[3, 3, 1]], at[0, :, [1, 2]], at[[1, 2], :, [3, 4]]]
    for key in [*keys, tuple(points), at[:, tensor[0] > 2.9], at[[[1], [2]], [3, 4], ..., 5], at[[]], at[1, [2], None]]:
        np.testing.assert_allclose(result[key], whole[key], strict=True)
    for key in (61, at[0, 0, 0, 0], 1.5, at[[0, 1], [0, 1, 2]]):
        with pytest.raises(IndexError):
            result[key]


def test_a_sketch_takes_every_update_and_does_arithmetic(tensor):
    def empty():
        return smln.Sketch((-1, 47, 53), 4, maps="khatri-rao")

    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((n, 2)) for n in tensor.shape]
    first, second, whole = empty(), empty(), empty()
    for frame in tensor[:30]:
        first.append(frame)
    second.add_block(tensor[30:], (30, 0, 0), weight=2)
    first.add_cp([1, 2], factors)
    first.add_tucker(np.einsum("i,ij,ik->ijk", [1, 2], np.eye(2), np.eye(2)), factors, -1)
    second.add_entries([[3, 4, 5], [3, 4, 5]], [1, 2])
    second.add_slice(np.outer(np.arange(61) == 3, np.arange(53) == 5), 1, 4, weight=-3)
    whole.add(tensor)
    total = sum([pickle.loads(pickle.dumps(first)), np.float64(0.5) * second])
    total.save("s.npz")
    run("recover", "s.npz", "-o", "a.npz")
    for found in (total.recover(), (total + total - smln.Sketch.load("s.npz")).recover(), expand("a.npz")):
        assert distance(whole.recover(), found) < 1e-9
    assert total.recover(2).ranks == (2, 2, 2) and 0 < total.recover(tol=0.1).error < 0.1


@pytest.mark.parametrize("layout, precision", [("c", "f64"), ("f", "f32")])
def test_a_sketch_shows_its_arrays(tensor, layout, precision):
    sketch = smln.Sketch(tensor.shape, 4, skip=1, layout=layout, precision=precision)
    sketch.add(tensor)
    core = sketch.core()
    assert core.dtype == sketch.y(0).dtype == sketch.omega(0).dtype == sketch.dtype
    assert distance(np.einsum("ijk,ia,kc->ajc", tensor, sketch.y(0), sketch.y(-1), optimize=True), core) < 1e-6
    sketch.save("s.npz")
    with np.load("s.npz") as saved:
        assert all(np.array_equal(saved[f"omega_{axis}"], sketch.omega(axis)) for axis in (0, 2))
        core[...] = 0
        assert np.array_equal(saved["core"], sketch.core())
    assert sketch.omega(1) is None and sketch.y(1) is None
    with pytest.raises(IndexError, match="no axis 3"):
        sketch.omega(3)


def test_errors_are_ordinary_exceptions(tensor):
    def failing():
        yield tensor[0]
        raise ZeroDivisionError("the user's own")

    sketch = smln.Sketch(tensor.shape, 2)
    for kind, named, call in [
        (TypeError, "complex", lambda: smln.tucker(tensor * 1j, 2)),
        (TypeError, "rank or tol", lambda: smln.tucker(tensor)),
        (TypeError, "whole numbers", lambda: smln.tucker(tensor, 2.5)),
        (ValueError, "rank is 0", lambda: smln.tucker(tensor, 0)),
        (ValueError, "3 axes", lambda: smln.tucker(tensor, (2, 2))),
        (ValueError, "empty", lambda: smln.tucker(tensor[:0], 2)),
        (ValueError, "slice 1 has shape", lambda: smln.tucker(iter([tensor[0], tensor[0].T]), 2)),
        (ValueError, "only once", lambda: smln.tucker(iter(tensor), 2, passes=2)),
        (ValueError, "seed", lambda: sketch + smln.Sketch(tensor.shape, 2, seed=1)),
        (IndexError, "axis 0", lambda: sketch.add_block(tensor, (1, 0, 0))),
        (MemoryError, "needs", lambda: smln.tucker(tensor, 2, memory="1M")),
        (FileNotFoundError, "absent", lambda: smln.tucker("absent.npy", 2)),
        (ZeroDivisionError, "own", lambda: smln.tucker(failing(), 2)),
    ]:
        with pytest.raises(kind, match=named):
            call()
    with pytest.raises(smln.ToleranceError) as missed:
        smln.tucker(tensor, tol=1e-9, max_rank=3)
    assert missed.value.result.ranks == (3, 3, 3)


def test_other_threads_run_meanwhile_and_ctrl_c_interrupts():
    """The work would take days, and the thread that ends it can run only if the GIL is free."""
    started, seen = threading.Event(), []

    def interrupt():
        started.wait(60)
        os.kill(os.getpid(), signal.SIGINT)

    # A process that was started in the background ignores SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        endless = np.broadcast_to(np.ones(1000, np.uint8), (10**4, 10**3, 10**3, 1000))
        smln.tucker(endless, 2, progress=lambda *state: (seen.append(state), started.set()))
    assert seen[0][0] == 1 and 0 < seen[0][1] < seen[0][2] == 10**13


def test_axes_count_from_the_end_and_ranks_go_by_axis(tensor):
    assert smln.tucker(tensor, 3, normalize=False).normalization is None
    assert smln.tucker("a.npy", 3, normalize=-1, order=[-1]).normalization.axis == 2
    assert smln.tucker(tensor, 3, skip=-1).ranks == (3, 3, 53)
    assert smln.tucker("a.npy", {-1: 7, 1: 6}).ranks == (61, 6, 7)
    assert smln.tucker(tensor, tol=1e-2, max_rank={0: 5}).ranks == (3, 3, 3)
    sketch = smln.Sketch(tensor.shape, {2: 7, 1: 6})
    sketch.add_slice(tensor[..., 0], -1, 0)
    assert sketch.recover({-1: 2}).ranks == (61, 6, 2)
    for wrong in ({"rank": {0: 2, -3: 2}}, {"rank": {3: 2}}, {"rank": 2, "skip": -4}):
        with pytest.raises(ValueError, match="names axis"):
            smln.tucker(tensor, **wrong)
    for wrong in ({"rank": {2, 3, 4}}, {"rank": 2, "normalize": True}, {"rank": 2, "oversample": {0, 1}}):
        with pytest.raises(TypeError, match="takes"):
            smln.tucker(tensor, **wrong)
    with pytest.raises(ValueError, match="oversample lacks axis 1"):
        smln.tucker(tensor, 2, oversample={0: 1})


@pytest.mark.parametrize("always_mask", [True, False])
def test_masks_of_netcdf_variables_survive_every_way_in(always_mask):
    values = (100 * smooth((12, 13, 14))).astype("i2")
    values[5:, 5:9] = -999
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, length in zip("tyx", values.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("v", "i2", tuple("tyx"), fill_value=-999)
        variable[:] = values
        variable.set_always_mask(always_mask)
        ways = [variable, [variable], iter([variable]), [[variable]], (variable[t] for t in range(12)), list(variable)]
        assert [smln.tucker(way, 3).missing for way in ways] == [7 * 4 * 14] * len(ways)
    for way in (values, dask.array.from_array(values, 5), iter(values), "a.nc"):
        assert smln.tucker(way, 3, fill_value=-999).missing == 7 * 4 * 14


@pytest.mark.parametrize("normalize", [None, 0, 1])
def test_a_long_axis_that_is_kept_whole_unpacks_as_a_view(normalize):
    result = smln.tucker(smooth((3000, 9, 20)), 3, skip=0, normalize=normalize)
    core, factors = result
    low, high = np.lib.array_utils.byte_bounds(factors[0])
    assert high - low < 2 * 3000 * 8 and np.array_equal(factors[0], np.eye(3000))
    np.testing.assert_allclose(np.einsum("abc,jb,kc->ajk", core, *factors[1:]), np.asarray(result), rtol=1e-12)


def test_oversampling_as_a_multiple_of_each_rank():
    array = smooth((70, 80, 50))
    assert list(smln.Sketch(array.shape, (20, 10, 2), oversample="2x").plan["core_shape"]) == [60, 30, 10]
    wide, listed = (smln.tucker(array, 6, oversample=extra) for extra in ("2x", 12))
    np.testing.assert_allclose(wide.core, listed.core, atol=1e-9 * np.abs(listed.core).max())
    with pytest.raises(ValueError, match="such as '2x'"):
        smln.tucker(array, 6, oversample="twice")
