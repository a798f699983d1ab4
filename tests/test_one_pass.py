"""Adaptive maps and the bound of a single pass, through the command and the package."""

import json
import pickle
import signal
import subprocess
import time
from pathlib import Path

import dask.array
import numpy as np
import pytest
import zarr

import smln
from support import SMLN, distance, expand, refusal, report, run, smooth

ADAPTIVE = ["--rank", "12,10,10", "--maps", "adaptive"]
RAW = ["-", "--shape", "-1,97,101", "--dtype", "f8"]
FIXED = "needs maps that are fixed beforehand"


@pytest.fixture
def moving():
    """A bump that moves on through four windows, saved as m.npy."""
    t, y, x = np.ix_(*[np.linspace(0, 1, n) for n in (350, 97, 101)])
    array = 1 / (1 + 200 * ((x - t) ** 2 + (y - t * t) ** 2))
    np.save("m.npy", array)
    return array


def values(path):
    return np.asarray(smln.load(path))


def peak_bytes(*args, **options):
    done = subprocess.run(["/usr/bin/time", "-f", "%M", SMLN, *map(str, args)], capture_output=True, **options)
    return done.returncode, 1024 * int(done.stderr.split()[-1])


def test_every_way_in_gives_one_result_that_beats_the_default(moving):
    made = report("compress", "m.npy", *ADAPTIVE, "-o", "file.npz")
    run("compress", "m.npy", *ADAPTIVE[:2], "-o", "default.npz")
    expected = expand("file.npz")
    assert distance(moving, expected) < 0.95 * distance(moving, expand("default.npz"))
    assert 0.8 < made["estimated_error"] / distance(moving, expected) < 1.25

    run("compress", *RAW, *ADAPTIVE, "-o", "pipe.npz", stdin=moving.tobytes())
    zarr.create_array("m.zarr", data=moving, chunks=(150, 40, 64))
    run("compress", "m.zarr", *ADAPTIVE, "-o", "chunks.npz")
    sketch = smln.Sketch((-1, 97, 101), (12, 10, 10), maps="adaptive")
    for frame in moving:
        sketch.append(frame)
    in_python = [smln.tucker(x, (12, 10, 10), maps="adaptive") for x in (moving, iter(moving))]
    for found in [expand("pipe.npz"), expand("chunks.npz"), sketch.recover(), *in_python]:
        assert distance(expected, np.asarray(found)) < 1e-9


@pytest.mark.parametrize("flags", [[], ["--normalize", 1], ["--coded"], ["--passes", 3], ["--skip", 2]])
def test_adaptive_maps_go_with_gaps_and_the_other_options(moving, flags):
    moving[:, :9, :20] = np.nan
    np.save("m.npy", np.asfortranarray(moving))
    made = report("compress", "m.npy", *ADAPTIVE, *flags, "-o", "a.npz")
    run("compress", "m.npy", *ADAPTIVE[:2], *flags, "-o", "default.npz")
    error = distance(moving, values("a.npz"))
    assert error < 1.01 * distance(moving, values("default.npz"))
    reported = made["original_error"] or made["estimated_original_error"] or made["exact_error"]
    assert 0.8 < (reported or made["estimated_error"]) / error < 1.25
    assert (np.isnan(values("a.npz")) == np.isnan(moving)).all()


def test_what_needs_fixed_maps_says_so(tensor):
    job = ["--rank", 3, "--maps", "adaptive", "-o", "out.npz"]
    Path("a.tns").write_text("1 1 1 2.0\n3 2 2 1.0\n")
    for args in (["sketch", "a.npy"], ["compress", "a.npy", "--checkpoint", "c.npz"], ["compress", "a.tns"]):
        assert FIXED in refusal(*args, *job)
    sketch = smln.Sketch((-1, 47, 53), 3, maps="adaptive")
    sketch.append(tensor[0])
    attempts = [
        lambda: sketch.add(tensor, -1),
        lambda: sketch + sketch,
        lambda: 2 * sketch,
        lambda: sketch.save("out.npz"),
        lambda: pickle.dumps(sketch),
        lambda: smln.tucker(dask.array.from_array(tensor, 20), 3, maps="adaptive"),
    ]
    for attempt in attempts:
        with pytest.raises(ValueError, match=FIXED):
            attempt()
    assert not list(Path().glob("*.npz")) and sketch.recover().shape == (1, 47, 53)


def test_a_default_pass_points_to_adaptive_maps_where_they_apply(tensor):
    def mentions(*flags):
        return b"adaptive" in run("compress", "a.npy", "-o", "a.npz", *flags).stdout

    assert mentions("--rank", 3)
    others = [["--maps", "adaptive"], ["--passes", 2], ["--paper"], ["--checkpoint", "c.npz"]]
    assert not any(mentions("--rank", 3, *flags) for flags in others) and not mentions("--tol", 0.1)


@pytest.mark.parametrize("flags", [[], ["--coded"], ["--normalize", 0], ["--normalize", 2]])
def test_a_pipe_has_a_true_bound_within_the_tolerance(moving, flags):
    moving[::3, :9, :20] = np.nan
    made = report("compress", *RAW, "--tol", 0.01, *flags, "-o", "a.npz", stdin=moving.tobytes())
    assert distance(moving, values("a.npz")) <= made["error_bound"] <= 0.01
    assert json.loads(np.load("a.npz")["meta.json"])["error_bound"] == made["error_bound"]


def test_a_generator_has_a_bound_that_survives_saving_and_coding(moving):
    result = smln.tucker(iter(moving), tol=0.01)
    assert distance(moving, np.asarray(result)) <= result.error_bound <= 0.01
    pickle.loads(pickle.dumps(result)).save("a.npz", coded=True)
    assert distance(moving, values("a.npz")) <= smln.load("a.npz").error_bound <= 0.01
    with pytest.raises(smln.ToleranceError) as missed:
        smln.tucker(iter(moving), tol=1e-6, max_rank=5)
    best = missed.value.result
    assert best.ranks == (5, 5, 5) and distance(moving, np.asarray(best)) <= best.error_bound
    assert smln.tucker(moving, tol=0.01).error_bound is None


def test_the_bound_holds_for_the_part_of_a_stream_that_came(moving):
    job = ["compress", *RAW, "--tol", "0.01", "-o", "a.npz"]
    assert "mid-slice" in refusal(*job, stdin=moving[:200].tobytes()[:-5])
    assert distance(moving[:199], expand("a.npz")) <= smln.load("a.npz").error_bound <= 0.01

    with subprocess.Popen([SMLN, *job], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        process.stdin.write(moving.tobytes())
        process.stdin.flush()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    result = smln.load("a.npz")
    assert distance(moving[: result.shape[0]], np.asarray(result)) <= result.error_bound <= 0.01


@pytest.mark.parametrize("shape", [(300, 200, 210), (40, 3, 500, 600), (30_000, 400), (60, 200_000)])
def test_real_memory_stays_within_the_limit(shape):
    np.save("a.npy", array := smooth(shape, 0.1).astype("f4"))
    job = ["compress", "a.npy", "--threads", 2, "-o", "a.npz"]
    status, peak = peak_bytes(*job, "--tol", 1e-3, "--passes", 1, "--memory", 100 << 20)
    assert status == 3 and peak <= 100 << 20
    assert distance(array, expand("a.npz")) <= smln.load("a.npz").error_bound < 0.1

    job += ["--rank", 20, "--maps", "adaptive"]
    predicted = report(*job)["plan"]["peak_bytes"]
    status, peak = peak_bytes(*job, "--memory", predicted)
    assert status == 0 and peak <= predicted
