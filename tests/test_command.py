"""The command's contract: its files, its reports and its refusals."""

import io
import json
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from support import distance, expand, refusal, report, run, smooth

KEYS = {
    "shape",
    "ranks",
    "estimated_error",
    "exact_error",
    "compression_ratio",
    "passes",
    "precision",
    "backend",
    "seconds",
}


def test_a_result_is_a_plain_npz_with_an_honest_report(tensor):
    made = report("compress", "a.npy", "-o", "a.npz", "--rank", "3,99,4")
    assert made.keys() >= KEYS and made["ranks"] == [3, 47, 4] and "lowered from 99" in made["notes"][0]
    with np.load("a.npz") as saved:
        assert set(saved) == {"meta.json", "core", "factor_0", "factor_2"}
        assert json.loads(saved["meta.json"])["format_version"] == 1
        np.testing.assert_allclose(saved["factor_2"].T @ saved["factor_2"], np.eye(4), atol=1e-14)
    truth, measured = distance(tensor, expand("a.npz")), report("error", "a.npy", "a.npz")
    assert measured["exact_error"] == pytest.approx(truth) and made["estimated_error"] == pytest.approx(truth, rel=0.2)
    assert measured["psnr"] == pytest.approx(
        10 * np.log10(np.ptp(tensor) ** 2 / np.mean((tensor - expand("a.npz")) ** 2))
    )


def test_the_summary_is_in_plain_words_and_promises_only_what_is_known(tensor):
    def rows(*args):
        return dict(re.findall(r"^(\w+) +(.*)", run(*args).stdout.decode(), re.M))

    exact = rows("compress", "a.npy", "-o", "a.npz", "--tol", 0.01)
    assert list(exact) == ["shape", "ranks", "size", "error", "tolerance", "passes", "memory", "file", "time"]
    error, percentage = re.fullmatch(r"(\S+) \((\S+)%\) relative to the data, exact", exact["error"]).groups()
    assert float(error) == pytest.approx(distance(tensor, expand("a.npz")), rel=0.01) == float(percentage) / 100
    assert exact["tolerance"] == "1e-2, met by the exact error"
    assert "smln recover" in rows("sketch", "a.npy", "-o", "s.npz", "--rank", 5)["sketch"]
    assert "no guarantee" in rows("recover", "s.npz", "-o", "b.npz", "--tol", 0.01)["tolerance"]
    assert "nothing can guarantee" in " ".join(run("recover", "--help").stdout.decode().split())


def test_the_demo_measures_its_error():
    made = report("demo")
    assert made["exact_error"] < 0.01 and made["estimated_error"] == pytest.approx(made["exact_error"], rel=0.2)


@pytest.mark.parametrize(
    "dtype, precision", [("u1", "f32"), (">i2", "f32"), ("f2", "f32"), ("i4", "f64"), ("f8", "f64")]
)
def test_the_default_precision_holds_the_input(dtype, precision):
    np.save("a.npy", (50 * smooth((9, 8, 7))).astype(dtype))
    assert report("compress", "a.npy", "-o", "a.npz", "--rank", 2)["precision"] == precision


@pytest.mark.parametrize("flags", ["--threads 1", "--threads 3", "--backend openblas", "--memory 40M --threads 2"])
def test_one_seed_gives_one_result(tensor, flags):
    run("compress", "a.npy", "-o", "a.npz", "--rank", 3, "--seed", 5)
    run("compress", "a.npy", "-o", "b.npz", "--rank", 3, "--seed", 5, *flags.split())
    assert distance(expand("a.npz"), expand("b.npz")) < 1e-11


def test_bad_input_is_named_and_the_output_stays(tensor):
    Path("cut.npy").write_bytes(Path("a.npy").read_bytes()[:-9])
    Path("vast.npy").write_bytes(
        Path("a.npy").read_bytes().replace(b"(61, 47, 53), }         ", b"(61000000000, 47, 53), }")
    )
    np.save("imaginary.npy", tensor * 1j)
    np.save("nothing.npy", np.zeros((3, 0, 2)))
    np.save("vector.npy", np.zeros(3))
    tensor[60, 2, 7] = -np.inf
    np.save("infinite.npy", np.asfortranarray(tensor))
    Path("out.npz").write_text("precious")
    for name, rank, status, named in [
        ("cut.npy", 2, 1, "cut off"),
        ("vast.npy", 2, 1, "cut off"),
        ("imaginary.npy", 2, 1, "complex"),
        ("nothing.npy", 2, 1, "empty"),
        ("vector.npy", 2, 1, "1 axes"),
        ("infinite.npy", 2, 1, "[60, 2, 7]"),
        ("absent.npy", 2, 1, "absent.npy"),
        ("a.npy", "2,0,2", 2, "axis 1 is 0"),
        ("a.npy", "2,2", 1, "3 axes"),
    ]:
        assert named in refusal("compress", name, "-o", "out.npz", "--rank", rank, status=status)
    assert "needs" in refusal("compress", "a.npy", "-o", "out.npz", "--rank", 2, "--memory", "1M")
    os.link("a.npy", "alias.npy")
    assert "same file" in refusal("compress", "a.npy", "-o", "alias.npy", "--rank", 2)
    assert Path("out.npz").read_text() == "precious" and not list(Path().glob(".smln*"))


def test_a_tolerance_is_met_or_the_status_is_3(tensor):
    made = report("compress", "a.npy", "-o", "a.npz", "--tol", 1e-3)
    assert distance(tensor, expand("a.npz")) == pytest.approx(made["exact_error"]) and made["exact_error"] <= 1e-3
    assert "raise the maximum rank" in refusal(
        "compress", "a.npy", "-o", "b.npz", "--tol", 1e-6, "--max-rank", 4, status=3
    )
    assert distance(tensor, expand("b.npz")) < 1e-3
    piped = report("compress", "-", "-o", "c.npz", "--tol", 1e-2, stdin=Path("a.npy").read_bytes())
    assert piped["passes"] == 1 and piped["exact_error"] is None and distance(tensor, expand("c.npz")) < 1e-2


@pytest.mark.parametrize("text", ["0:10,:,5", "-1", "...,::-3", "5:2", "-5:,40:3:-7,-99:99", "1,2,3"])
def test_slices_follow_numpy(tensor, text):
    run("compress", "a.npy", "-o", "a.npz", "--rank", "3,47,3")
    run("reconstruct", "a.npz", "-o", "part.npy", "--slice", text)
    np.testing.assert_allclose(np.load("part.npy"), eval(f"whole[{text}]", {"whole": expand("a.npz")}), strict=True)


def test_integers_are_rounded_and_clamped_and_factors_go_to_matlab():
    np.save("a.npy", [[-3.2, 0.4, 0.6], [254.6, 300.0, 17.0]])
    run("compress", "a.npy", "-o", "a.npz", "--rank", 2)
    assert list(run("reconstruct", "a.npz", "-o", "-", "--dtype", "u1").stdout) == [0, 0, 1, 255, 255, 17]
    run("reconstruct", "a.npz", "-o", "a.mat")
    saved = scipy.io.loadmat("a.mat")
    np.testing.assert_allclose(saved["factors"][0, 0] @ saved["core"] @ saved["factors"][0, 1].T, np.load("a.npy"))
    assert "out of range" in refusal("reconstruct", "a.npz", "-o", "b.npy", "--slice", 2)


@pytest.mark.parametrize("order", "CF")
def test_masks_and_normalisation_survive_the_file(tensor, order):
    tensor *= np.logspace(-5, 5, 47)[:, None]
    tensor[:, 3:9, 20:30] = tensor[7] = np.nan
    np.save("a.npy", np.asarray(tensor, order=order))
    made = report("compress", "a.npy", "-o", "a.npz", "--tol", 1e-2, "--normalize", 1)
    assert made["missing"] == np.isnan(tensor).sum() and made["error_units"] == "normalized"
    run("reconstruct", "a.npz", "-o", "b.npy")
    assert np.array_equal(np.isnan(np.load("b.npy")), np.isnan(tensor))
    assert distance(tensor[:, 0], np.load("b.npy")[:, 0]) < 1e-2
    assert report("error", "a.npy", "a.npz")["exact_error"] == pytest.approx(distance(tensor, np.load("b.npy")))
    first = "[0, 3, 20]" if order == "C" else "[7, 0, 0]"
    assert first in refusal("compress", "a.npy", "-o", "c.npz", "--rank", 2, "--missing", "error")


def test_info_gives_spectra_and_names_stay_text_in_the_plot():
    tensor, names = smooth((20, 21, 22)), ['a<b>&"c"', "y", "x"]
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, length in zip(names, tensor.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("v", "f8", names)[:] = tensor
    run("compress", "a.nc", "-o", "a.npz", "--rank", 5, "--passes", 2)
    shown = report("info", "a.npz", "--plot", "a.svg")
    np.testing.assert_allclose(shown["singular_values"][0], np.linalg.svd(expand("a.npz").reshape(20, -1))[1][:5])
    last = shown["error_against_size"][-1]
    assert last["ranks"] == [1, 1, 1] and last["error"] > shown["exact_error"]
    assert names[0] in "".join(ElementTree.parse("a.svg").getroot().itertext())


@pytest.mark.parametrize("simd", ["", "avx2", "portable"])
@pytest.mark.parametrize("order", ["0,1,2", "1,2,0", "2,1,0"])
def test_bytes_give_what_their_floats_give(simd, order):
    clip = (80 * smooth((37, 67, 131, 3), noise=0.02)).astype("u1")
    for name, array in (("bytes", clip), ("floats", clip.astype(float))):
        np.save(name, array)
        flags = ["--rank", "5,6,7,3", "--order", order, "--precision", "f64"]
        run("compress", f"{name}.npy", "-o", f"{name}.npz", *flags, env={"SMLN_SIMD": simd if name == "bytes" else ""})
    assert distance(expand("floats.npz"), expand("bytes.npz")) < 1e-11


def test_oversampling_as_a_multiple_of_each_rank():
    np.save("a.npy", smooth((70, 80, 50)))

    def core(*flags):
        return report("compress", "a.npy", "-o", "a.npz", "--rank", "20,10,2", *flags)["plan"]["core_shape"]

    assert core("--oversample", "2x") == core("--oversample", "40,20,8") == [60, 30, 10]
    assert core("--oversample", "0.5x") == core() == [30, 18, 10]
    assert core("--oversample", "1.15x") == [43, 21, 10]
    assert "as in 2x" in refusal("compress", "a.npy", "-o", "b.npz", "--rank", 2, "--oversample", "2x,3", status=2)
    assert "finite" in refusal("compress", "a.npy", "-o", "b.npz", "--rank", 2, "--oversample", "nanx")
    assert not Path("b.npz").exists()


def test_a_file_written_across_its_slices_equals_a_pipe_written_in_order():
    array = smooth((41, 251, 263), noise=0.1).astype("f4")
    array[3, 5:9, 7] = np.nan
    np.save("a.npy", array)
    run("compress", "a.npy", "-o", "a.npz", "--rank", "3,90,90", "--normalize", 1)
    for flags in ([], ["--dtype", "f8"], ["--slice", "::-1,1:,:"]):
        # The limit keeps a block smaller than the tensor.
        job = ["reconstruct", "a.npz", "--memory", "100M", *flags]
        run(*job, "-o", "b.npy")
        piped = np.load(io.BytesIO(run(*job, "-o", "-", "--format", "npy").stdout))
        assert np.isnan(piped).sum() == 4
        np.testing.assert_allclose(np.load("b.npy"), piped, atol=1e-4 * np.nanmax(np.abs(piped)))


def test_a_tolerance_on_sparse_data_widens_until_it_is_met():
    rng = np.random.default_rng(0)
    rows, cols = rng.integers(0, 3000, (2, 200_000))
    rows[:200] = cols[:200] = np.arange(200) * 15
    values = np.where(np.arange(rows.size) < 200, 1.0, 1e-5)
    matrix = scipy.sparse.coo_array((values, (rows, cols)), (3000, 3000))
    scipy.sparse.save_npz("a.npz", matrix)
    made = report("compress", "a.npz", "-o", "b.npz", "--tol", 0.01)
    assert made["ranks"] == [200, 200] and made["passes"] > 2
    assert distance(matrix.toarray(), expand("b.npz")) <= 0.01
