"""`smln pack`, and the commands that read a store."""

import json
import shutil
import signal
import subprocess
import time
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import zarr

from support import SMLN, distance, ffmpeg, refusal, report, run, smooth


def unpacked(store, *flags):
    run("reconstruct", store, "-o", "back.npy", *flags)
    return np.load("back.npy")


def contents(store):
    return {path: path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


def raw(array):
    return ["-", "--shape", ",".join(map(str, (-1, *array.shape[1:]))), "--dtype", array.dtype.str]


@pytest.mark.parametrize("name", ["a.zarr", "a.zarr.zip"])
@pytest.mark.parametrize("flag, target", [("--tol", 1e-3), ("--rmse", 0.01), ("--max-error", 0.004)])
def test_a_target_holds_and_is_reported(tensor, name, flag, target):
    told = report("pack", "a.npy", "-o", name, flag, target, "--chunks", "16,20")
    back = unpacked(name)
    errors = {
        "exact_error": distance(tensor, back),
        "rmse": np.std(back - tensor, mean=0),
        "max_error": abs(back - tensor).max(),
    }
    assert 0.9 * target < errors[{"--tol": "exact_error", "--rmse": "rmse"}.get(flag, "max_error")] <= target
    for answer in told, report("info", name), report("error", "a.npy", name):
        assert answer["shape"] == [61, 47, 53] and {key: answer[key] for key in errors} == pytest.approx(errors)
    size = sum(map(len, contents(name).values())) or Path(name).stat().st_size
    assert (told["file_bytes"], told["input_bytes"]) == (size, tensor.nbytes) and size < tensor.nbytes / 10
    assert sorted(path.name for path in Path().iterdir()) == sorted(["a.npy", "back.npy", name])


def test_a_tolerance_holds_in_each_window_of_data_that_fades(tensor):
    fading = (tensor * 0.6 ** np.arange(61)[:, None, None]).astype(">f4")
    run("pack", *raw(fading), "-o", "a.zarr", "--tol", 1e-2, "--chunks", 8, stdin=fading.tobytes())
    back = unpacked("a.zarr")
    assert back.dtype == "f4" and all(
        distance(fading[at : at + 8], back[at : at + 8]) <= 1e-2 for at in range(0, 61, 8)
    )


@pytest.mark.parametrize("shape", [(5000,), (300, 2), (3, 1, 40, 30, 2)])
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "i8", "f2", "f8"])
def test_a_bound_of_zero_keeps_every_value_in_its_type(shape, dtype):
    array = np.asfortranarray((40 * smooth(shape, 0.1) - 60).clip(0).astype(dtype))
    np.save("a.npy", array)
    run("pack", "a.npy", "-o", "a.zarr", "--max-error", 0, "--chunks", 97)
    np.testing.assert_array_equal(unpacked("a.zarr"), array.astype(array.dtype.newbyteorder("=")), strict=True)


def test_every_kind_of_input_is_packed(tensor):
    zarr.create_array("series.zarr", data=tensor, chunks=(61, 5, 7))
    np.save("first.npy", np.asfortranarray(tensor[:20]))
    np.save("second.npy", tensor[20:])
    np.savez_compressed("deflated.npz", tensor)
    fortran = ["-", "--shape", "61,47,-1", "--dtype", "f8", "--layout", "f"]
    for arguments, stdin in [
        (["series.zarr"], b""),
        (["first.npy", "second.npy", "--join"], b""),
        (["deflated.npz"], b""),
        (["-"], Path("a.npy").read_bytes()),
        (fortran, tensor.T.tobytes()),
    ]:
        run("pack", *arguments, "-o", "a.zarr", "--max-error", 0.01, "--chunks", "16,20,30", stdin=stdin)
        assert abs(unpacked("a.zarr") - tensor).max() <= 0.01
        assert 0 < report("error", *arguments, "a.zarr", stdin=stdin)["max_error"] <= 0.01
    Path("a.tns").write_text("1 1 1 2.5\n3 4 5 -1\n3 4 5 -1\n")
    run("pack", "a.tns", "-o", "a.zarr", "--max-error", 0)
    assert np.argwhere(back := unpacked("a.zarr")).tolist() == [[0, 0, 0], [2, 3, 4]] and back[2, 3, 4] == -2


def test_video_goes_in_and_out():
    ffmpeg("-f", "lavfi", "-i", "mandelbrot=size=64x48:rate=10", "-t", 2, "-pix_fmt", "yuv444p", "a.y4m")
    told = report("pack", "a.y4m", "-o", "a.zarr", "--tol", 0.02, "--chunks", 8)
    assert (told["shape"], told["dtype"]) == ([20, 48, 64, 3], "uint8")
    measured = report("error", "a.y4m", "a.zarr", "--plot", "psnr.svg")
    assert len(measured["frame_psnr"]) == 20 and min(measured["frame_psnr"]) <= measured["psnr"] <= max(
        measured["frame_psnr"]
    )
    run("reconstruct", "a.zarr", "-o", "back.y4m")
    assert b"F10:1" in Path("back.y4m").read_bytes()[:60] and report("error", "back.y4m", "a.zarr")["max_error"] <= 2


def test_missing_values_come_back_where_they_were(tensor):
    land = np.broadcast_to(smooth((47, 53), 0) > 2.5, tensor.shape)
    with netCDF4.Dataset("a.nc", "w") as file:
        axes = [file.createDimension(name, length).name for name, length in zip("tyx", tensor.shape, strict=True)]
        for name, dtype, scale in ("float", "f4", None), ("scaled", "i2", 0.001), ("count", "i2", None):
            variable = file.createVariable(name, dtype, axes, fill_value=-999)
            variable.setncatts({"units": "K", **({"scale_factor": scale} if scale else {})})
            variable[:] = np.ma.masked_array(tensor * (100 if name == "count" else 1), land)
    for name in "float", "scaled", "count":
        told = report("pack", "a.nc", "--var", name, "-o", "a.zarr", "--tol", 0.01)
        back = unpacked("a.zarr")
        np.testing.assert_array_equal(back == -999 if name == "count" else np.isnan(back), land)
        assert told["missing"] == land.sum() == report("compress", "a.zarr", "--rank", 3, "-o", "a.npz")["missing"]
        assert report("error", "a.nc", "a.zarr")["exact_error"] == pytest.approx(told["exact_error"])
    assert json.loads(Path("a.zarr/count/zarr.json").read_text())["dimension_names"] == ["t", "y", "x"]


@pytest.mark.parametrize("text", ["20:30", "-1", "::-7,3,5:50:21", "...,::40", "5:5"])
def test_a_slice_needs_only_its_own_chunks(tensor, text):
    run("pack", "a.npy", "-o", "a.zarr", "--tol", 1e-3, "--chunks", "16,20,15")
    whole, key = unpacked("a.zarr"), eval(f"np.s_[{text}]")
    needed = {
        tuple(index)
        for index in (np.moveaxis(np.indices(whole.shape), 0, -1) // (16, 20, 15))[
            (*np.index_exp[key], slice(None))
        ].reshape(-1, 3)
    }
    for path in Path("a.zarr/c").glob("*/*/*"):
        if tuple(map(int, path.parts[-3:])) not in needed:
            path.unlink()
    np.testing.assert_array_equal(unpacked("a.zarr", f"--slice={text}"), whole[key], strict=True)
    assert "is missing" in refusal("reconstruct", "a.zarr", "-o", "back.npy")


def test_a_slice_that_is_too_large_for_the_memory_is_cut():
    array = smooth((3, 1500, 1400)).astype("f4")
    told = report("pack", *raw(array), "-o", "a.zarr", "--tol", 1e-2, "--memory", "36M", stdin=array.tobytes())
    assert np.prod(told["chunks"]) < array[0].size / 4
    assert distance(array, back := unpacked("a.zarr", "--memory", "12M")) <= 1e-2
    assert run("reconstruct", "a.zarr", "-o", "-", "--memory", "12M").stdout == back.tobytes()
    assert (
        "of memory" in refusal("pack", *raw(array), "-o", "b.zarr", "--tol", 0.1, "--memory", "1M")
        and not Path("b.zarr").exists()
    )


@pytest.mark.parametrize("name", ["a.zarr", "a.zarr.zip"])
def test_appends_leave_earlier_values_alone(tensor, name):
    back = tensor[:0]
    for part in np.split(tensor, [5, 6, 16, 17, 50]):
        np.save("part.npy", part)
        told = report("pack", "part.npy", "-o", name, "--tol", 1e-3, "--append", "--chunks", "16,30")
        earlier, back = back, unpacked(name)
        assert np.array_equal(back[: len(earlier)], earlier) and distance(part, back[len(earlier) :]) <= 1e-3
    assert told["exact_error"] == pytest.approx(distance(tensor, back))


def test_what_does_not_fit_is_not_appended(tensor):
    run("pack", "a.npy", "-o", "a.zarr", "--tol", 1e-3, "--chunks", 16)
    before = contents("a.zarr")
    for array, flags, cause in [
        (tensor[:, 1:], [], "shape"),
        (tensor[0], [], "shape"),
        (tensor.astype("f4"), [], "type"),
        (tensor, ["--chunks", 8], "chunks"),
        (tensor, ["--fill-value", 7], "fill value"),
    ]:
        np.save("b.npy", array)
        assert cause in refusal("pack", "b.npy", "-o", "a.zarr", "--tol", 1e-3, "--append", *flags)
    # This one fails only after some of its windows.
    zarr.create_array("b.zarr", data=np.tile(tensor, (10, 1, 1)), chunks=(10, 47, 53))
    Path("b.zarr/c/60/0/0").write_bytes(b"no zstd")
    for flags in ["--append"], []:
        refusal("pack", "b.zarr", "-o", "a.zarr", "--tol", 1e-3, "--chunks", 16, *flags)
    assert contents("a.zarr") == before and not list(Path().glob("a.zarr.*"))


def test_only_a_store_is_replaced(tensor):
    Path("photos").mkdir()
    Path("photos/zarr.json").write_text("my notes")
    with zipfile.ZipFile("photos.zip", "w") as archive:
        archive.writestr("cat", "")
    for name in "photos", "photos.zip", "a.npy":
        for flags in [], ["--append"]:
            assert name in refusal("pack", "a.npy", "-o", name, "--tol", 0.1, *flags)
    zarr.create_array("a.zarr", data=tensor)
    assert "`smln pack`" in refusal("pack", "a.npy", "-o", "a.zarr", "--tol", 0.1, "--append")
    shutil.copy("a.npy", "a.zarr/a.npy")
    assert "holds one" in refusal("pack", "a.zarr/a.npy", "-o", "a.zarr", "--tol", 0.1)
    run("pack", "a.npy", "-o", "a.zarr", "--tol", 0.1)
    assert len(contents("a.zarr")) == 2 and Path("photos/zarr.json").read_text() == "my notes"


def test_damage_names_its_chunk(tensor):
    np.save("part.npy", tensor[:5])
    run("pack", "part.npy", "-o", "a.zarr", "--tol", 1e-3)
    chunk = Path("a.zarr/c/0/0/0")
    first = chunk.read_bytes()
    run("pack", "part.npy", "-o", "a.zarr", "--tol", 1e-3, "--append")
    for damaged in first, first + first[:-1], first + first[:50] + b"?" + first[51:], b"":
        chunk.write_bytes(damaged)
        assert "chunk c/0/0/0" in refusal("reconstruct", "a.zarr", "-o", "back.npy")
        assert "c/0/0/0" in refusal("pack", "part.npy", "-o", "a.zarr", "--tol", 1e-3, "--append")
    assert not Path("back.npy").exists()


def packing(array, *flags):
    """A run that has committed four windows of 13 slices, and waits for more than the 61 that it was given."""
    command = [SMLN, "pack", *raw(array), "-o", "a.zarr", "--tol", "1e-3", "--chunks", "13", *flags]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    process.stdin.write(array.tobytes() + b"part of a slice")
    process.stdin.flush()
    for _ in range(2000):
        if any(json.loads(path.read_text())["shape"][0] == 52 for path in Path().glob("a.zarr*/zarr.json")):
            return process
        time.sleep(0.03)
    process.kill()
    pytest.fail("no window was committed")


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("sent, slices", [(signal.SIGKILL, 52), (signal.SIGINT, 61), (signal.SIGTERM, 61)])
def test_a_signal_loses_no_finished_work(tensor, sent, slices, threads):
    with packing(tensor, "--threads", threads) as process:
        assert "another process" in refusal("pack", "a.npy", "-o", "a.zarr", "--tol", 0.1, "--append")
        process.send_signal(sent)
        assert process.wait(60) == (-9 if sent == signal.SIGKILL else 0)
    assert distance(tensor[:slices], unpacked("a.zarr")) <= 1e-3 and report("info", "a.zarr")["incomplete"]
    assert not report("pack", "a.npy", "-o", "a.zarr", "--tol", 1e-3, "--append")["incomplete"]
    assert distance(np.concatenate([tensor[:slices], tensor]), unpacked("a.zarr")) <= 1e-3


def test_a_stream_that_breaks_off_replaces_nothing(tensor):
    run("pack", "a.npy", "-o", "a.zarr", "--tol", 0.1)
    before = contents("a.zarr")
    with packing(tensor) as process:
        message = process.communicate()[1].decode()
    (kept,) = Path().glob("a.zarr.partial-*")
    assert process.returncode == 1 and "mid-slice" in message and kept.name in message
    assert contents("a.zarr") == before and distance(tensor, unpacked(kept)) <= 1e-3


def test_factors_can_be_had_from_a_store(tensor):
    run("pack", "a.npy", "-o", "a.zarr", "--tol", 1e-4, "--chunks", "16,20")
    assert report("compress", "a.zarr", "--tol", 1e-2, "-o", "a.npz")["ranks"] == [3, 3, 3]
    noise = np.random.default_rng(0).random((30, 30, 30))
    flags = ["--tol", 1e-3, "--max-rank", 2, "-o", "a.npz"]
    assert "smln pack" in refusal("compress", *raw(noise), *flags, stdin=noise.tobytes(), status=3)
