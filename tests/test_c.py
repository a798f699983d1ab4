"""The C interface, its examples, and MPI."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smln
from support import ROOT, distance, report, run, smooth

CRATE = ROOT / "smln-c"
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-O1", "-g"]
# Ranks talk through shared memory and the loopback interface alone.
MPI = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_pml": "ob1", "OMPI_MCA_oob_tcp_if_include": "lo"}
MPI |= {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PYTHONPATH": str(ROOT / "smln-py/python"),
}


def call(*command, **environment):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=300, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def flags(folder=CRATE):
    return [*call("pkg-config", "--cflags", "--libs", "smln", PKG_CONFIG_PATH=str(folder)).split(), "-lm"]


def on_ranks(ranks, *command):
    return call("mpirun", "--oversubscribe", "-n", ranks, *command, **MPI)


@pytest.mark.skipif(sys.platform == "darwin", reason="there is no valgrind for macOS")
def test_the_interface_under_valgrind():
    call("cc", "-std=c99", *STRICT, CRATE / "tests/interface.c", *flags(), "-o", "interface")
    checks = [
        "--error-exitcode=1",
        "--leak-check=full",
        "--errors-for-leak-kinds=definite",
        "--show-leak-kinds=definite",
    ]
    call("valgrind", "-q", *checks, "./interface")
    t, y, x = np.ogrid[:23, :17, :19]
    data = 2 + np.sin(0.3 * t + 0.2 * y + 0.1 * x)
    run("reconstruct", "steps.zarr", "-o", "steps.npy")
    assert abs(np.load("steps.npy") - data).max() <= 1e-3 and distance(data, smln.load("coded.npz")) < 1e-3
    assert report("info", "steps.zarr")["chunks"][0] == 5 and report("info", "sketch.npz")["kind"] == "sketch"
    assert report("info", "relative.zarr")["targets"] == [{"max_relative_error": 1e-3, "max_error": 2e-3}]


FLUSHING = """#include <stdio.h>
#include <smln.h>
static char bytes[1 << 22];
static float values[600 * 700];
int main(int count, char **arguments) {
  volatile float least = 1e-40f;
  smln_description found;
  size_t size = fread(bytes, 1, sizeof bytes, fopen(arguments[count - 1], "rb"));
  if (least * 2 != 0) return 3;
  if (smln_set_threads(2) || smln_decode(bytes, size, &found, values, SMLN_F32, SMLN_C_ORDER, 600 * 700)) return 1;
  fwrite(values, sizeof values, 1, fopen("back.raw", "wb"));
  return least * 2 != 0 ? 4 : 0;
}
"""


@pytest.mark.skipif(sys.platform == "darwin", reason="-Ofast flushes nothing there")
@pytest.mark.parametrize("target", [{"tol": 1e-3}, {"max_error": 1e-42}, {"max_relative_error": 0.1}])
def test_a_program_that_flushes_to_zero_decodes_the_same_bits_and_keeps_its_mode(target):
    Path("flushing.c").write_text(FLUSHING)
    call("cc", "-Ofast", "flushing.c", *flags(), "-o", "flushing")
    coded = smln.encode((1e-38 * (smooth((600, 700), 0.01) - 2)).astype("f4"), **target)
    Path("coded").write_bytes(coded)
    call("./flushing", "coded")
    assert Path("back.raw").read_bytes() == smln.decode(coded).tobytes()


def test_the_installed_static_library_from_cpp():
    call(CRATE / "install", "prefix")
    for shared in Path("prefix/lib").glob("libsmln.[sd]*"):
        shared.unlink()
    static = call(
        "pkg-config", "--static", "--cflags", "--libs", "smln", PKG_CONFIG_PATH="prefix/lib/pkgconfig"
    ).split()
    call("c++", "-std=c++11", *STRICT, "-x", "c++", CRATE / "tests/interface.c", *static, "-o", "interface")
    call("./interface")
    assert call("pkg-config", "--modversion", CRATE / "smln.pc").strip() == smln.__version__


CMAKE = """cmake_minimum_required(VERSION 3.16)
project(example C)
find_package(smln 0.2 REQUIRED)
foreach(library smln static)
  add_executable(with_${library} example.c)
  target_link_libraries(with_${library} smln::${library})
endforeach()
"""


def test_cmake_finds_the_installed_libraries():
    call(CRATE / "install", "prefix")
    Path("example.c").write_text("#include <smln.h>\nint main(void) { return smln_set_threads(1); }")
    Path("CMakeLists.txt").write_text(CMAKE)
    call("cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={Path('prefix').resolve()}")
    call("cmake", "--build", "build")
    call("build/with_smln")
    call("build/with_static")
    assert sys.platform == "darwin" or "[libsmln.so.0]" in call("readelf", "--dynamic", "build/with_smln")


def test_the_example_in_the_manual():
    Path("example.c").write_text(re.search(r"```c\n(.*?)```", (ROOT / "docs/c.md").read_text(), re.S)[1])
    call("cc", "-std=c99", *STRICT, "example.c", *flags(), "-o", "example")
    call("./example")
    assert smln.load("run.npz").shape == (100, 64, 80)


def test_the_solver_gives_one_result_on_any_number_of_ranks():
    call("mpicc", "-std=c99", *STRICT, CRATE / "examples/plume.c", *flags(), "-o", "plume")
    told = [json.loads(on_ranks(ranks, "./plume", 41, 37, 9, f"{ranks}.npz", f"{ranks}.raw")) for ranks in (1, 2, 3)]
    alone = smln.load("1.npz")
    assert (
        alone.shape == (37, 41, 41, 41) and max(distance(alone, smln.load(name)) for name in ("2.npz", "3.npz")) < 1e-11
    )
    error = report("error", "3.raw", "--shape", "37,41,41,41", "--dtype", "f8", "3.npz")["exact_error"]
    assert told[2]["estimated_error"] == pytest.approx(error, rel=0.2) and error < 0.02


def test_ranks_that_differ_all_get_an_error():
    call("mpicc", "-std=c99", *STRICT, CRATE / "tests/reduce.c", *flags(), "-o", "reduce")
    on_ranks(3, "./reduce")
    call("mpicxx", "-DOMPI_SKIP_MPICXX", *STRICT, "-x", "c++", "-fsyntax-only", CRATE / "tests/reduce.c", *flags()[:1])


def test_the_fortran_example():
    call(
        "gfortran",
        "-std=f2018",
        *STRICT,
        CRATE / "include/smln.f90",
        CRATE / "examples/waves.f90",
        *flags(),
        "-o",
        "waves",
    )
    start = float(re.search(r"starts at *(\S+)", call("./waves"))[1])
    run("reconstruct", "waves.zarr", "-o", "waves.npy")
    result = smln.load("waves.npz")
    assert distance(np.load("waves.npy").transpose(1, 2, 0), result) == pytest.approx(result.error, rel=0.2)
    assert result.ranks == (16, 14, 12) and result.factors[2][0, 1] == pytest.approx(start, abs=1e-6)
    again = subprocess.run("./waves", capture_output=True, text=True)
    assert again.returncode != 0 and "waves.zarr exists" in again.stderr

    os.rename("waves.zarr", "unbroken.zarr")
    assert subprocess.run(["./waves", "crash"], capture_output=True).returncode != 0
    crashed = report("info", "waves.zarr")
    assert crashed["incomplete"] and crashed["shape"][0] == 104
    off = float(re.search(r"has 150 steps, and the last is off by *(\S+)", call("./waves", "restart"))[1])
    assert off <= 1e-4 and not report("info", "waves.zarr")["incomplete"]
    assert (
        report("error", "unbroken.zarr", "waves.zarr")["max_error"] == 0
        and distance(result, smln.load("waves.npz")) < 1e-9
    )


REDUCE = """
import numpy as np, pytest, smln
from mpi4py import MPI

comm, data = MPI.COMM_WORLD, np.random.default_rng(0).standard_normal((31, 20, 22))
for precision in "f32", "f64":
    whole, own = (smln.Sketch(data.shape, 4, precision=precision, threads=1) for _ in range(2))
    whole.add(data)
    own.add_block(data[:, 7 * comm.rank : 7 * comm.rank + 7], (0, 7 * comm.rank, 0))
    before, total = own.core(), own.reduce(comm)
    assert np.array_equal(own.core(), before) and (total is None) == (comm.rank > 0)
    assert comm.rank or np.allclose(total.recover()[:], whole.recover()[:], atol=1e-3 if precision == "f32" else 1e-10)
longer = smln.Sketch((-1, 20, 22), 4, threads=1)
longer.add(data[: 30 + comm.rank // 2])
for sketch in longer, smln.Sketch(data.shape, 4, seed=comm.rank // 2):
    with pytest.raises(ValueError, match="rank 2 cannot be added"):
        sketch.reduce(comm)
"""


def test_python_reduces_with_mpi4py():
    on_ranks(3, sys.executable, "-m", "mpi4py", "-c", REDUCE)
