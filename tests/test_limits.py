"""Signals, full disks and real memory."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from support import SMLN, distance, expand, refusal, report, run, smooth

RAW = ["--shape", "-1,47,53", "--dtype", "f8"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's limits and counters")


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_stream_and_marks_it(tensor, sent):
    job = [
        SMLN,
        "compress",
        "-",
        *RAW,
        "-o",
        "a.npz",
        "--rank",
        "3",
        "--checkpoint",
        "c.npz",
        "--checkpoint-every",
        "0",
    ]
    long = np.concatenate([tensor] * 30)
    with subprocess.Popen(job, stdin=subprocess.PIPE) as process:
        process.stdin.write(long.tobytes())
        process.stdin.flush()
        while not Path("c.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(sent)
        assert process.wait(60) == 0
    facts = report("info", "a.npz")
    assert facts["incomplete"].startswith(f"interrupted after {facts['shape'][0]} slices")
    assert distance(long[: facts["shape"][0]], expand("a.npz")) < 2e-3


def limited(kind, amount):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (amount, amount))}


@pytest.mark.parametrize(
    "job", ["compress a.npy --rank 40", "sketch a.npy --rank 20", "reconstruct r.npz --format npy"]
)
def test_a_failed_write_prints_one_error_and_leaves_nothing(tensor, job):
    run("compress", "a.npy", "--rank", 3, "-o", "r.npz")
    Path("old").write_text("kept")
    message = refusal(*job.split(), "-q", "-o", "old", **limited(resource.RLIMIT_FSIZE, 20_000))
    assert message.startswith("error: old: ") and message.count("\n") == 1
    assert sorted(os.listdir()) == ["a.npy", "old", "r.npz"] and Path("old").read_text() == "kept"


def test_a_closed_output_is_called_by_its_name(tensor):
    run("compress", "a.npy", "--rank", 3, "-o", "r.npz")
    done = subprocess.run(["sh", "-c", '"$0" reconstruct r.npz -o - | head -c 9', SMLN], capture_output=True)
    assert done.stderr.startswith(b"error: standard output: ")


def test_streams_that_both_start_at_zero_get_a_note_when_merged(tensor):
    for name, at in [("a", 0), ("b", 0), ("c", 61)]:
        place = ["--within", "-1,47,53", "--at", f"{at},0,0"]
        run("sketch", "-", *RAW, *place, "--rank", 3, "-o", f"{name}.npz", stdin=tensor.tobytes())
    assert "were added up" in report("merge", "a.npz", "b.npz", "-o", "all.npz")["notes"][0]
    assert not report("merge", "c.npz", "a.npz", "-o", "all.npz")["notes"]


@linux_only
def test_an_address_space_limit_is_a_memory_limit():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", (10**8, 100, 100), "f4", chunks=(10, 100, 100))
    for flags in ([], ["--memory", "100G"]):
        job = ["compress", "a.h5", "--rank", 3, "-o", "a.npz", "--threads", 2, *flags]
        assert "ulimit" in refusal(*job, **limited(resource.RLIMIT_AS, 1 << 30))


def peak_mebibytes(*args):
    """Through a small process in between, since a child's peak starts at its parent's size."""
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1)[2])"
    done = subprocess.run([sys.executable, "-S", "-c", measure, SMLN, *map(str, args), "-q"], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return int(done.stdout) / 1024


@linux_only
@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.zarr"])
def test_real_memory_stays_within_the_least_limit_that_is_accepted(name):
    array, chunks = smooth((100, 512, 512)).astype("f4"), (25, 512, 512)
    if name == "a.h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("v", data=array, chunks=chunks, compression="gzip", compression_opts=1, shuffle=True)
    elif name == "a.zarr":
        zarr.create_array(name, data=array, chunks=chunks)
    else:
        np.save(name, array)
    for goal in (["--rank", 60], ["--rank", 20, "--passes", 2], ["--tol", 1e-2, "--max-rank", 20]):
        for threads in (1, 4):
            job = ["compress", name, *goal, "-o", "a.npz", "--threads", threads]
            least = float(refusal(*job, "--memory", "1M").split("this needs ")[1].split(" MiB")[0])
            for limit in (least, 1.5 * least):
                assert peak_mebibytes(*job, "--memory", f"{limit}M") <= limit, (goal, threads, limit)
