"""Growing axes, shards, sketch files and checkpoints."""

import json
import random
import resource
import signal
import subprocess
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

from support import SMLN, distance, expand, refusal, report, run, smooth

RAW = ["--shape", "-1,47,53", "--dtype", "f8"]


def test_a_pipe_of_unknown_length_equals_the_file(tensor):
    run("compress", "a.npy", "-o", "a.npz", "--rank", 3)
    run("compress", "-", *RAW, "--offset", 3, "-o", "b.npz", "--rank", 3, stdin=b"abc" + tensor.tobytes())
    assert distance(expand("a.npz"), expand("b.npz")) < 1e-11


def test_a_stream_that_ends_mid_slice_keeps_its_whole_slices(tensor):
    assert "mid-slice" in refusal("compress", "-", *RAW, "-o", "a.npz", "--rank", 3, stdin=tensor.tobytes()[:-5])
    assert distance(tensor[:60], expand("a.npz")) < 2e-3
    assert "empty" in refusal("compress", "-", *RAW, "-o", "b.npz", "--rank", 3)


@pytest.mark.parametrize("axis", range(3))
def test_shards_add_up_to_the_single_pass(tensor, axis):
    tensor[5:40, 3, 9:] = np.nan if axis == 0 else 0
    np.save("a.npy", tensor)
    for name, start, shard in zip("xy", (0, 20), np.split(tensor, [20], axis), strict=True):
        np.save(name, shard)
        at = ",".join(str(start * (other == axis)) for other in range(3))
        run("sketch", f"{name}.npy", "-o", f"{name}.npz", "--rank", 5, "--within", "61,47,53", "--at", at)
    run("merge", "x.npz", "y.npz", "-o", "all.npz")
    merged, single = (
        report("recover", "all.npz", "-o", "b.npz"),
        report("compress", "a.npy", "-o", "a.npz", "--rank", 5),
    )
    assert distance(expand("a.npz"), expand("b.npz")) < 1e-10 and merged["missing"] == single["missing"]
    assert 0 < merged["estimated_error"] == pytest.approx(single["estimated_error"])
    assert report("recover", "all.npz", "-o", "c.npz", "--rank", "3,2,1")["ranks"] == [3, 2, 1]
    assert report("recover", "all.npz", "-o", "c.npz", "--tol", 0.05)["tolerance_reached"]
    assert "rank 6" in refusal("recover", "all.npz", "-o", "c.npz", "--rank", 6)


def test_mismatched_and_damaged_sketches_are_refused_by_name(tensor):
    run("sketch", "a.npy", "-o", "a.npz", "--rank", 3)
    for flag, value in [("seed", 1), ("precision", "f32"), ("maps", "gaussian")]:
        run("sketch", "a.npy", "-o", "b.npz", "--rank", 3, f"--{flag}", value)
        assert flag in refusal("merge", "a.npz", "b.npz", "-o", "c.npz")
    whole, rng = Path("a.npz").read_bytes(), random.Random(0)
    for at in [300, *(rng.randrange(5000, len(whole) - 5000) for _ in range(8))]:
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            Path("bad.npz").write_bytes(damaged)
            message = refusal("recover", "bad.npz", "-o", "c.npz")
            assert "bad.npz" in message and "corrupt" in message
    with zipfile.ZipFile("a.npz") as old, zipfile.ZipFile("new.npz", "w") as new:
        new.writestr("meta.json", json.dumps({**json.loads(old.read("meta.json")), "format_version": 2}))
    assert "version is 2" in refusal("recover", "new.npz", "-o", "c.npz")
    assert not Path("c.npz").exists()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


@pytest.fixture
def long_job():
    np.save("long.npy", smooth((1500, 120, 110)).astype("f4"))
    return ["compress", "long.npy", "-o", "b.npz", "--rank", "4", "--checkpoint", "c.npz", "--checkpoint-every", "0"]


def start_and_kill(job, delay=0.0):
    stamp = Path("c.npz").stat().st_mtime_ns if Path("c.npz").exists() else None
    process = subprocess.Popen([SMLN, *job, "-q"])
    try:
        wait_for(
            lambda: process.poll() is not None or (Path("c.npz").exists() and Path("c.npz").stat().st_mtime_ns != stamp)
        )
    except FileNotFoundError:
        process.wait()
    time.sleep(delay)
    process.kill()
    process.wait()


def test_kills_at_random_moments_resume_to_the_same_result(long_job):
    rng = random.Random(1)
    for _ in range(3):
        start_and_kill(long_job, rng.uniform(0, 0.008))
    start_and_kill(long_job)
    if not Path("c.npz").exists():
        start_and_kill(long_job)
    assert "settings changed" in refusal(*long_job, "--seed", 1)
    assert "resumed from the checkpoint" in report(*long_job)["notes"] and not Path("c.npz").exists()
    run("compress", "long.npy", "-o", "a.npz", "--rank", 4)
    assert distance(expand("a.npz"), expand("b.npz")) < 1e-4


def test_a_full_disk_or_a_changed_input_leaves_the_checkpoint_whole(long_job):
    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    start_and_kill(long_job)
    saved = Path("c.npz").read_bytes()
    assert "c.npz" in refusal(*long_job, preexec_fn=fill_disk, restore_signals=False)
    np.load("long.npy", mmap_mode="r+")[0, 0, 0] = 9
    assert "input changed" in refusal(*long_job)
    assert Path("c.npz").read_bytes() == saved and report("info", "c.npz")["kind"] == "sketch"


def test_ctrl_c_writes_the_result_so_far_and_a_stream_resumes(tensor):
    long = np.concatenate([tensor] * 40)
    job = ["compress", "-", *RAW, "-o", "a.npz", "--rank", "3", "--checkpoint", "c.npz", "--checkpoint-every", "0"]
    with subprocess.Popen([SMLN, *job, "-q"], stdin=subprocess.PIPE) as process:
        process.stdin.write(long[:1500].tobytes() + b"part")
        process.stdin.flush()
        wait_for(Path("c.npz").exists)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    so_far = expand("a.npz")
    assert 0 < len(so_far) <= 1500 and distance(long[: len(so_far)], so_far) < 2e-3
    assert "input changed" in refusal(*job, stdin=long[1:].tobytes())
    run(*job, stdin=long.tobytes())
    run("compress", "-", *RAW, "-o", "b.npz", "--rank", 3, stdin=long.tobytes())
    assert distance(expand("b.npz"), expand("a.npz")) < 1e-10
