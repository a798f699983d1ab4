"""One writer at a time, and a store that survives each failed write and each kill."""

import itertools
import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import smln
from support import SMLN, refusal, report, run, smooth

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning", "ignore:Consolidated")
needs_strace = pytest.mark.skipif(sys.platform != "linux", reason="strace fails the system calls")

VALUES = smooth((7, 40, 60)).astype("f4")
EXACTLY = ["--max-error", "0", "--chunks", "2", "--threads", "1", "--quiet"]
PIPE = ["-", "--shape", "-1,40,60", "--dtype", "f4"]
RENAMES = ["rename", "renameat", "renameat2"]
FULL = "error=ENOSPC"
KILL = "signal=KILL"


def save_inputs(kind):
    """The first three steps and the other four, as arrays or as data sets."""
    for name, steps in ("first", range(3)), ("rest", range(3, 7)):
        if kind == "npy":
            np.save(f"{name}.npy", VALUES[steps])
        else:
            time = ("time", np.array(steps, float), {"units": "days since 2001-01-01"})
            xarray.Dataset({"v": (("time", "y", "x"), VALUES[steps])}, {"time": time}).to_netcdf(f"{name}.nc")
    return f"first.{kind}", f"rest.{kind}"


def values_in(store):
    """As the command reads them. zarr-python must agree."""
    values = np.frombuffer(run("reconstruct", store, "-o", "-", "--format", "raw").stdout, "f4").reshape(-1, 40, 60)
    opened = zarr.open(zarr.storage.ZipStore(store) if store.endswith(".zip") else store, mode="r")
    assert (opened["v"] if isinstance(opened, zarr.Group) else opened).shape == values.shape
    return values


def with_faults(args, *faults, stdin=b""):
    """Runs the command while strace meddles with some system calls, and says whether it has."""
    calls = ",".join(fault.partition(":")[0] for fault in faults)
    command = ["strace", "-f", "-qq", "-o", "../calls.log", "-e", f"trace={calls}"]
    command += [word for fault in faults for word in ("-e", f"inject={fault}")]
    done = subprocess.run([*command, SMLN, *args], input=stdin, capture_output=True, timeout=120)
    assert b"panicked" not in done.stderr and b"strace:" not in done.stderr, done.stderr
    log = Path("../calls.log").read_text()
    return done, "(INJECTED)" in log or "SIGKILL" in log


def each_fault(args, action, stdin=b""):
    """A run for each call that writes, which goes wrong in that way. Each starts in a copy of this folder."""
    home = Path.cwd()
    faults = 0
    for call in ["fsync", *RENAMES, *(["mkdir", "write"] if action == FULL else [])]:
        for nth in itertools.count(1):
            trial = home.with_name(f"{home.name}-trials") / f"{call}-{nth}"
            os.chdir(shutil.copytree(home, trial))
            done, has_happened = with_faults(args, f"?{call}:{action}:when={nth}", stdin=stdin)
            if not has_happened:
                break
            faults += 1
            yield done
    assert faults >= 5


@needs_strace
@pytest.mark.parametrize("action", [FULL, KILL])
@pytest.mark.parametrize("append", [["--append"], []])
@pytest.mark.parametrize("kind, store", [("npy", "s.zarr"), ("nc", "s.zarr"), ("npy", "s.zip")])
def test_a_store_is_the_old_one_or_the_new_one_whatever_goes_wrong(kind, store, append, action):
    first, rest = save_inputs(kind)
    run("pack", first, "-o", store, *EXACTLY)
    names = sorted(os.listdir())
    args = ["pack", rest, "-o", store, *EXACTLY, *append]
    new = VALUES if append else VALUES[3:]
    for done in each_fault(args, action):
        found = values_in(store)
        is_old = np.array_equal(found, VALUES[:3])
        if action == FULL:
            assert done.returncode == int(is_old) and sorted(os.listdir()) == names, done.stderr
        if is_old:
            run(*args)
            found = values_in(store)
        assert np.array_equal(found, new)


@needs_strace
@pytest.mark.parametrize("action", [FULL, KILL])
@pytest.mark.parametrize("kind", ["npy", "nc"])
def test_a_first_run_that_goes_wrong_does_not_block_the_next(kind, action):
    args = ["pack", save_inputs(kind)[0], "-o", "s.zarr", *EXACTLY]
    names = sorted(os.listdir())
    for done in each_fault(args, action):
        assert done.returncode != 1 or sorted(os.listdir()) == names
        run(*args)
        assert np.array_equal(values_in("s.zarr"), VALUES[:3])


@needs_strace
@pytest.mark.parametrize("action", [FULL, KILL])
def test_an_append_that_rewrites_variables_is_whole_or_nothing(action):
    """The first step counts days, so the second needs other units. It also makes the variable worth coding."""
    times = np.datetime64("2001-01-01", "ns") + np.array([0, 6], "m8[h]")
    whole = xarray.Dataset({"v": (("time", "y", "x"), VALUES[:2, :30])}, {"time": times})
    smln.pack(whole.isel(time=[0]), "s.zarr", max_error=0)
    whole.isel(time=[1]).to_netcdf("next.nc")
    for done in each_fault(["pack", "next.nc", "-o", "s.zarr", "--append", "--threads", "1", "--quiet"], action):
        found = xarray.open_zarr("s.zarr", chunks=None)
        xarray.testing.assert_equal(found, whole.isel(time=slice(len(found.time))))
        assert action == KILL or len(found.time) == 2 - done.returncode


@needs_strace
@pytest.mark.parametrize("store", ["s.zarr", "s.zip"])
def test_a_stream_that_cannot_be_written_says_where_its_slices_are(store):
    run("pack", save_inputs("npy")[0], "-o", store, *EXACTLY)
    for done in each_fault(["pack", *PIPE, "-o", store, *EXACTLY, "--append"], FULL, VALUES[3:].tobytes()):
        message = done.stderr.decode()
        for kept in [store, *map(str, Path().glob("*.partial-*"))]:
            found = values_in(kept)
            assert np.array_equal(found, VALUES[: len(found)])
            if done.returncode and len(found) > 3:
                assert f"{kept} holds the {len(found) - 3} slices" in message
        assert done.returncode or len(values_in(store)) == 7


@needs_strace
def test_a_replacement_in_two_steps_is_found_if_it_is_cut_short():
    Path("work").mkdir()
    os.chdir("work")
    first, rest = save_inputs("npy")
    no_exchange = "renameat2:error=EINVAL"
    run("pack", rest, "-o", "s.zarr", *EXACTLY)
    done, has_happened = with_faults(["pack", first, "-o", "s.zarr", *EXACTLY], no_exchange)
    assert has_happened and done.returncode == 0 and sorted(os.listdir()) == [first, rest, "s.zarr"]

    # A kill between the two steps leaves this.
    os.rename("s.zarr", "s.zarr.smln-replaced")
    assert "s.zarr.smln-replaced" in refusal("info", "s.zarr")
    run("pack", rest, "-o", "s.zarr", *EXACTLY, "--append")
    assert np.array_equal(values_in("s.zarr"), VALUES)


@pytest.mark.parametrize("store", ["s.zarr", "s.zip"])
def test_a_second_writer_is_refused_before_there_is_a_store(store):
    first, _ = save_inputs("nc")
    os.symlink(".", "here")

    def simulation():
        yield from VALUES[:2]
        assert "another process" in refusal("pack", first, "-o", f"here/{store}", *EXACTLY)
        with pytest.raises(ValueError, match="another writer"):
            smln.pack(VALUES, store, max_error=0, append=True)
        # That attempt must not have ended the lock.
        assert "another process" in refusal("pack", *PIPE, "-o", store, *EXACTLY, "--append", stdin=VALUES.tobytes())
        yield from VALUES[2:]

    smln.pack(simulation(), store, max_error=0)
    assert np.array_equal(values_in(store), VALUES) and not list(Path().glob(".*"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_does_not_keep_the_lock():
    pools = []

    def simulation():
        yield from VALUES[:2]
        pools.append(multiprocessing.get_context("fork").Pool(1))
        yield VALUES[2]

    smln.pack(simulation(), "s.zarr", max_error=0, chunks=[2])
    with pools[0]:
        run("pack", save_inputs("npy")[1], "-o", "s.zarr", *EXACTLY, "--append")
    assert np.array_equal(values_in("s.zarr"), VALUES)


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("shape", [(31, 5), (7, 40, 60), (1, 9)])
def test_a_generator_that_raises_keeps_its_whole_slices(shape, error):
    values = smooth(shape)

    def simulation():
        yield from values
        raise error("it diverged")

    with pytest.raises(error, match="it diverged"):
        smln.pack(simulation(), "s.zarr", max_error=0)
    assert np.array_equal(zarr.open("s.zarr")[...], values) and report("info", "s.zarr")["incomplete"]


def test_a_generator_may_yield_one_buffer_again_and_again():
    def simulation():
        state = np.empty_like(VALUES[0])
        for step in VALUES:
            state[:] = step
            yield state

    assert np.array_equal(smln.decode(smln.encode(simulation(), max_error=0)), VALUES)


def test_axes_in_another_order_are_not_appended():
    square = xarray.DataArray(VALUES[:, :, :40], dims=("time", "y", "x"))
    smln.pack(square, "s.zarr", max_error=0)
    with pytest.raises(ValueError, match="axes"):
        smln.pack(square.transpose("time", "x", "y"), "s.zarr", max_error=0, append=True)
    assert smln.pack(square.rename(time="step"), "s.zarr", max_error=0, append=True).shape[0] == 14


def test_a_name_with_a_slash_is_refused_before_the_old_store_goes():
    smln.pack(VALUES, "s.zarr", max_error=0)
    with pytest.raises(ValueError, match="slash"):
        smln.pack(xarray.Dataset({"m/s": ("x", np.arange(3.0))}), "s.zarr", max_error=0)
    assert np.array_equal(values_in("s.zarr"), VALUES)


def test_a_failed_run_keeps_the_users_empty_folder_and_names_a_url():
    Path("s.zarr").mkdir()
    refusal("pack", "-", "--shape", "9,40,60", "--dtype", "f4", "-o", "s.zarr", *EXACTLY)
    assert os.listdir() == ["s.zarr"] and not os.listdir("s.zarr")
    assert "URL" in refusal("pack", save_inputs("npy")[0], "-o", f"file://{Path.cwd()}/t.zarr", *EXACTLY)


def test_no_output_replaces_a_file_of_the_store_that_is_read():
    smln.pack(VALUES, "s.zarr", max_error=0)
    assert "an input's store" in refusal("compress", "s.zarr", "--rank", 2, "-o", "s.zarr/zarr.json")
    for _ in range(2):
        run("compress", "s.zarr", "--rank", 2, "-o", "s.zarr/factors.npz")
    assert np.array_equal(values_in("s.zarr"), VALUES)
