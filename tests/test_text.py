"""Lists of entries as text, however they were saved."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from support import assert_reads, notes, refusal, report, unread

TEXT = "# héllo\n1 1 1 1.5\n\n2\t3 4  -2e0 % trailing\n1 1 1 0.5\n"


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("latin-1"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        gzip.compress(TEXT.strip().encode(), mtime=0),
        b"1.0e+00 1.0e+00 1.0e+00 2.0D0\n2 3 4 -2",
        b"sptensor\n3\n2 3 4\n2\n0 0 0 2\n1 2 3 -2\n",
        b"1,1,1,2.0\n2, 3, 4, -2,,\n,,,\n",
        b'"day","lat, deg","lon","rain"\r\n"1","1","1","2"\r\n2,3,4,-2\r\n',
        "sep=;\nRegen März\ni;j;k;Wert\n1;1;1;1,5\n1;1;1;0,5\n2;3;4;-2\n".encode("cp1252"),
        b'"i" "j" "k" "value"\n"1" 1 1 1 2\n"2" 2 3 4 -2\n',
        b",i,j,k,value\n0,1,1,1,2\n1,2,3,4,-2\n",
        b"i\tj\tk\tvalue\n1\t1\t1\t2\n2\t3\t4\t-2\n",
    ],
    ids=range(16),
)
def test_sparse_text_however_it_was_saved(saved):
    expected = np.zeros((2, 3, 4))
    expected[0, 0, 0], expected[1, 2, 3] = 2, -2
    Path("a.tns").write_bytes(saved)
    assert_reads(expected, "a.tns")
    assert_reads(expected, "-", stdin=saved)


def test_text_faults_give_the_line_and_doubts_are_told():
    for text, named in [
        ("1 1 1\n\n2 2\n", "line 3"),
        ("1 1 1\r\n2 2 1,5\r\n", "line 2"),
        ("1 1 1\n-1 2 1\n", "line 2"),
        ("i,j,v\n1,1,1\n2,,1\n", "line 3"),
        ("i,j,k,v\n1,1,1,\n2,2,2,\n", "line 2"),
        ("1x,1,1\n2,2,1\n", "line 1"),
        ("1 1 1,5\n", "decimals with a point"),
        ("0.5,1.5,2.5\n", "table of values"),
        ("1 1 nan\n", "line 1"),
        ("sptensor\n2\n2 2\n1\n3 1 1\n", "line 5"),
        ("sptensor\n2\n2 2\n2\n1 1 1\n", "promises 2"),
        ("matrix\n2\n2 2\n1 2 3\n", "ends before"),
    ]:
        Path("a.tns").write_bytes(text.encode())
        assert named in refusal("compress", "a.tns", "-o", "a.npz", "--rank", 1)
    Path("a.tns").write_text("1 0 5\n2 1 6\n")
    assert "ambiguous" in report("compress", "a.tns", "-o", "a.npz", "--rank", 1)["notes"][0]
    assert_reads([[0, 0], [5, 0], [0, 6]], "a.tns", "--index-base", 0)


def test_column_names_are_kept_and_a_table_of_whole_numbers_gets_a_note():
    Path("a.csv").write_text("day,station,rain\n1,1,0.5\n2,3,1\n")
    facts = report("compress", "a.csv", "-o", "a.npz", "--rank", 1)
    assert (facts["source"]["axis_names"], facts["source"]["variable"], facts["notes"]) == (
        ["day", "station"],
        "rain",
        [],
    )
    np.savetxt("a.txt", np.arange(1, 25).reshape(6, 4), "%d")
    assert "dense table" in notes("a.txt") and "dense table" not in notes("a.txt", "--index-base", 1)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("field", ["real", "integer", "pattern", "dense"])
def test_matrix_market(symmetry, field):
    values = np.random.default_rng(0).integers(-3, 4, (7, 9)) * (np.arange(9) < 6) * (np.arange(7) < 6)[:, None]
    if symmetry != "general":
        values = values[:, :7] + values[:, :7].T * (1 if symmetry == "symmetric" else -1)
    if field == "dense":
        scipy.io.mmwrite("a.mtx", values / 4, symmetry=symmetry, comment="two\nlines")
    else:
        scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array(values), field=field, symmetry=symmetry)
    expected = scipy.io.mmread("a.mtx")
    assert_reads(expected if field == "dense" else expected.toarray(), "a.mtx")
    Path("a.mtx").write_text("\n".join(Path("a.mtx").read_text().splitlines()[:-1]))
    assert "header promises" in unread("a.mtx")


def test_a_complex_matrix_market_file_is_named():
    scipy.io.mmwrite("a.mtx", 1j * np.eye(2))
    assert "is complex" in unread("a.mtx")
