"""What the benchmark scripts share: their inputs, whole-process timing, and Gram ST-HOSVD."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Factors = list[Array | None]
SMLN = os.environ.get("SMLN", str(Path(__file__).resolve().parents[2] / "target/release/smln"))


class Run(NamedTuple):
    seconds: float
    peak_mib: float
    output: str


def run(command: Sequence[object], timeout: float = 600, **options: Any) -> Run:
    """A whole process, under GNU time and timeout."""
    # Inputs that were just written would otherwise go to disk during the run.
    os.sync()
    wrapped = ["/usr/bin/time", "-f", "%M", "timeout", str(timeout), *map(str, command)]
    started = time.perf_counter()
    done = subprocess.run(wrapped, capture_output=True, text=True, **options)
    if done.returncode:
        raise TimeoutError if done.returncode == 124 else RuntimeError(done.stderr)
    return Run(time.perf_counter() - started, int(done.stderr.split()[-1]) / 1024, done.stdout)


def own_kernels() -> dict[str, str]:
    """The environment without the variables that hold OpenBLAS to older kernels, which would flatter smln."""
    return {name: value for name, value in os.environ.items() if name not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}


def numpy_kernel() -> str:
    """The kernel that NumPy's OpenBLAS chooses in that environment."""
    environment = own_kernels() | {"OPENBLAS_VERBOSE": "2"}
    done = subprocess.run([sys.executable, "-c", "import numpy"], capture_output=True, text=True, env=environment)
    kernels = re.findall(r"Core: (\w+)", done.stdout + done.stderr)
    return kernels[0] if kernels else "none, since NumPy has another BLAS"


def run_to_new_file(output: Path, command: Sequence[object], **options: Any) -> Run:
    """`run`, without the time that the file system takes to free an earlier result."""
    output.unlink(missing_ok=True)
    return run([*command, "-o", output], **options)


def smln(*arguments: object) -> dict[str, Any]:
    report: dict[str, Any] = json.loads(run([SMLN, *arguments, "--json"]).output)
    return report


def commas(values: Sequence[int]) -> str:
    return ",".join(map(str, values))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def video(clip: Path, frames: int, height: int, width: int) -> Array:
    """(time, channel, height, width) bytes, scaled and looped."""
    command = ["ffmpeg", "-v", "error", "-stream_loop", "-1", "-i", f"file:{clip}", "-frames:v", str(frames)]
    command += ["-vf", f"scale={width}:{height}", "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    raw = subprocess.run(command, capture_output=True, check=True).stdout
    return np.ascontiguousarray(np.frombuffer(raw, np.uint8).reshape(frames, height, width, 3).transpose(0, 3, 1, 2))


def paper_tensor(n: int) -> Array:
    """The sum of the paper's 15 terms. Weights past the twelfth are below rounding."""
    rng = np.random.default_rng(0)
    factors = [np.hstack([np.linalg.qr(rng.standard_normal((n, 12)))[0] for _ in range(15)]) for _ in range(4)]
    left, right = ((a[:, None] * b).reshape(n * n, -1) for a, b in (factors[:2], factors[2:]))
    return np.asarray((left * np.tile(0.01 ** np.arange(1, 13), 15)) @ right.T).reshape((n,) * 4)


def st_hosvd(a: Array, ranks: Sequence[int] | None = None, tol: float = 0) -> tuple[Array, Factors]:
    """Gram ST-HOSVD with no copy of an unfolding: each product moves the first axis to the end."""
    budget = 0 if ranks else (tol * np.linalg.norm(a)) ** 2 / a.ndim
    factors: Factors = []
    for axis in range(a.ndim):
        unfolding = a.reshape(len(a), -1)
        energies, vectors = np.linalg.eigh(unfolding @ unfolding.T)
        rank = ranks[axis] if ranks else max(1, int((np.cumsum(energies) > budget).sum()))
        factors.append(factor := np.ascontiguousarray(vectors[:, ::-1][:, :rank]))
        a = (unfolding.T @ factor).reshape(*a.shape[1:], rank)
    return a, factors


def error(a: Array, core: Array, factors: Factors) -> float:
    """Relative, over the entries that are not NaN, a slice at a time."""
    squares = np.zeros(2)
    for index, exact in enumerate(a):
        part = core[index] if factors[0] is None else np.tensordot(factors[0][index], core, 1)
        for factor in factors[1:]:
            part = np.moveaxis(part, 0, -1) if factor is None else np.tensordot(part, factor, (0, 1))
        exact = exact.astype(float)
        squares += np.nansum((part - exact) ** 2), np.nansum(exact**2)
    return float(np.sqrt(squares[0] / squares[1]))


def stored(core: Array, factors: Factors) -> int:
    """A square factor is not counted, since it could be multiplied into the core."""
    return core.size + sum(factor.size for factor in factors if factor is not None and len(factor) > factor.shape[1])
