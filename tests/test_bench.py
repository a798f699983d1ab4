"""The benchmarks run at their quick size, and their errors make sense. Nothing here is timed."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, SMLN, ffmpeg, smooth


def bench(*args, table):
    subprocess.run([SMLN.with_name("smln-bench"), *args, "--out", "."], check=True, capture_output=True)
    return list(csv.DictReader(Path(table).read_text().splitlines()))


def test_figure_1():
    rows = bench("figure1", "--backend", "openblas", table="figure1-f64.csv")
    errors = {row["method"]: float(row["error"]) for row in rows if row["rank"] == "20"}
    assert errors["ST-HOSVD"] < errors["default"] < 1.5 * errors["ST-HOSVD"] < errors["SMLN as published"]
    for method in ("MLN", "SMLN as published"):
        assert errors[f"{method} (stored maps; unfoldings)"] == pytest.approx(errors[method], rel=2e-3)
    assert Path("figure1-f64.svg").exists()


def test_video():
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=160x90:d=1", "clip.mp4")
    psnr = [float(row["psnr"]) for row in bench("video", "clip.mp4", "--precision", "f32", table="video-f32.csv")]
    assert psnr[7] > psnr[2] > psnr[1] and len(list(Path().glob("*.png"))) == 2
    adaptive, within_tolerance = psnr[3:5]
    assert adaptive > psnr[2] and within_tolerance >= adaptive


def test_entrywise():
    np.save("a.npy", (99 * smooth((9, 40, 50), 0.05)).astype("i2"))
    command = [sys.executable, ROOT / "smln-bench/scripts/entrywise.py", "a.npy"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    gains = [float(cell) for line in lines[3:6] for cell in line.split("|")[4:-1] if cell.strip()]
    assert len(gains) == 11 and min(gains) > 0.9


def test_storage():
    np.save("a.npy", smooth((30, 40, 50)).astype("f4"))
    command = [sys.executable, ROOT / "smln-bench/scripts/storage.py", "a.npy:0.01,0.001", "--plot", "a.svg"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    gains = [float(cell) for line in lines[3:5] for cell in line.split("|")[4:-1]]
    assert len(gains) == 6 and min(gains) > 1 and Path("a.svg").exists()


def test_arithmetic():
    command = [sys.executable, ROOT / "smln-bench/scripts/arithmetic.py", "--size", "70", "--one"]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "smln-py/python")}

    def error(job, way):
        return float(subprocess.check_output([*command, job, way], env=environment).split()[-1])

    for job in ("5", "product"):
        assert error(job, "smln") == pytest.approx(error(job, "ST-HOSVD in NumPy"), rel=0.1)
