"""Video in and out, against ffmpeg's own decoding."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from support import assert_reads, distance, expand, ffmpeg, refusal, report, run, values_read


def make(name, pixels, size="64x48"):
    source = "gradients=s=64x48:r=30000/1001:seed=1:speed=0.1:c0=orange:c1=teal"
    ffmpeg("-f", "lavfi", "-i", source, "-frames:v", 9, "-s", size, "-pix_fmt", pixels, "-strict", -1, name)


def decoded(name, pixels, *shape):
    raw = ffmpeg("-i", name, "-pix_fmt", pixels, "-f", "rawvideo", "-")
    return np.frombuffer(raw, "<u2" if pixels.endswith("le") else "u1").reshape(-1, *shape)


@pytest.mark.parametrize(
    "name, stored, pixels, channels",
    [("a.mkv", "yuv444p", "rgb24", 3), ("a.mkv", "yuv444p10le", "rgb48le", 3), ("a.nut", "gray", "gray", 1)],
)
def test_ffmpeg_decodes_odd_grey_and_deep_clips(name, stored, pixels, channels):
    make("a.y4m", stored, "63x47")
    ffmpeg("-i", "a.y4m", "-c:v", "ffv1", name)
    assert_reads(decoded(name, pixels, 47, 63, channels), name)


def test_rotation_is_applied_and_a_name_is_only_a_name():
    make("a.mp4", "yuv420p")
    clip = bytearray(Path("a.mp4").read_bytes())
    matrix = clip.index(b"tkhd") + 44
    clip[matrix : matrix + 20] = np.array([0, 1 << 16, 0, -1 << 16, 0], ">i4").tobytes()
    Path("turned.mp4").write_bytes(clip)
    expected = decoded("turned.mp4", "rgb24", 64, 48, 3)
    for name in ("-i.mp4", "concat:a.mp4|a.mp4", "pipe:0"):
        shutil.copy("turned.mp4", name)
        assert_reads(expected, f"./{name}" if name[0] == "-" else name)


@pytest.mark.parametrize("stored", ["yuv420p", "yuv422p", "yuv444p", "yuvj444p", "yuv444p10le", "gray"])
def test_y4m_is_read_without_ffmpeg(stored, monkeypatch):
    make("a.y4m", stored, "63x47")
    pixels = {"gray": "gray", "yuv444p10le": "rgb48le"}.get(stored, "rgb24")
    expected = decoded("a.y4m", pixels, 47, 63, 1 if stored == "gray" else 3)
    monkeypatch.setenv("PATH", "")
    # The two differ in rounding, and in how they enlarge the chroma.
    assert distance(expected, values_read("a.y4m")) < (0.005 if "444" in stored or stored == "gray" else 0.03)
    assert_reads(values_read("a.y4m"), "-", stdin=Path("a.y4m").read_bytes())


def test_a_missing_or_failing_ffmpeg_and_cut_clips_are_named():
    job = ["-o", "a.npz", "--rank", 2]
    for name in ("a.mp4", "a.mkv", "a.y4m"):
        make(name, "yuv420p")
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:-150])
    assert "needs ffmpeg" in refusal("compress", "a.mp4", *job, env={"PATH": ""})
    assert "ffmpeg" in refusal("compress", "cut-a.mkv", *job)
    assert "cut off" in refusal("compress", "cut-a.y4m", *job)
    assert not Path("a.npz").exists()


def test_frames_go_out_as_video_with_their_rate_and_psnr():
    make("a.mp4", "yuv420p")
    run("compress", "a.mp4", "-o", "a.npz", "--rank", "5,12,12,3")
    original, result = decoded("a.mp4", "rgb24", 48, 64, 3), expand("a.npz")
    psnr = 10 * np.log10(255**2 / ((original - result) ** 2).mean((1, 2, 3)))
    np.testing.assert_allclose(report("error", "a.mp4", "a.npz")["frame_psnr"], psnr, rtol=1e-6)
    for name in ("out.y4m", "o%dut.mp4"):
        run("reconstruct", "a.npz", "-o", name)
        assert distance(result.clip(0, 255), decoded(name, "rgb24", 48, 64, 3)) < 0.05
        assert b" F30000:1001 " in ffmpeg("-i", name, "-frames:v", 1, "-f", "yuv4mpegpipe", "-")
    run("reconstruct", "a.npz", "-o", "f-%03d.png", "--slice", "1::4")
    assert np.abs(decoded("f-001.png", "rgb24", 48, 64, 3)[0] - result[5].clip(0, 255)).max() < 0.51
    assert "frame-%04d.png" in refusal("reconstruct", "a.npz", "-o", "one.png")


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_every_frame_of_a_variable_rate_clip_comes_once(name):
    source = ["-f", "lavfi", "-i", "testsrc=s=48x32:r=10", "-frames:v", 12]
    timing = ["-vf", "settb=1/600,setpts='if(lt(N,4),60*N,if(lt(N,8),2000+N,60*N+3000))'", "-enc_time_base", "1/600"]
    ffmpeg(*source, *timing, "-fps_mode", "passthrough", "-c:v", "png", name)
    frames = np.frombuffer(ffmpeg(*source, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"), "u1")
    assert_reads(frames.reshape(12, 32, 48, 3), name)


@pytest.mark.parametrize("stored", ["gray16le", "yuv420p16le", "yuv411p"])
def test_a_pipe_takes_every_y4m_that_a_file_does(stored):
    make("a.y4m", stored)
    pixels, channels = {"gray16le": ("gray16le", 1), "yuv411p": ("rgb24", 3)}.get(stored, ("rgb48le", 3))
    assert_reads(decoded("a.y4m", pixels, 48, 64, channels), "-", stdin=Path("a.y4m").read_bytes())
