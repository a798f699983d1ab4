"""Every array in a folder of other people's files, against its reference library.

SMLN_TEST_DATA names the folder. Without it there is nothing to compare, and the test is skipped.
"""

import os
import re
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import pyttb
import scipy.io
import scipy.sparse
import zarr

from support import assert_reads, refusal, report

FOLDER = Path(os.environ.get("SMLN_TEST_DATA", "/nonexistent")).resolve()


def hdf5(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update({name: (item[()], dict(item.attrs))}) if hasattr(item, "shape") else None
        )
    if path.suffix != ".mat":
        return {name: values for name, (values, _) in found.items()}
    return {
        name: np.array("") if tags["MATLAB_class"] == b"char" else values.T
        for name, (values, tags) in found.items()
        if "MATLAB_empty" not in tags
    }


def matlab(path):
    if h5py.is_hdf5(path):
        return hdf5(path)
    found = {name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")}
    return {
        name: value["data"][0, 0] if getattr(value, "classname", "") == "tensor" else value
        for name, value in found.items()
    }


def netcdf(path):
    with netCDF4.Dataset(path) as file:
        return {name: variable[:] for name, variable in file.variables.items() if variable.ndim > 1} or {
            None: np.zeros(1)
        }


def npz(path):
    with np.load(path) as saved:
        return {None: scipy.sparse.load_npz(path)} if "format" in saved else dict(saved)


def zarr_store(path):
    store = zarr.storage.ZipStore(path) if path.is_file() else path
    prefix = path.stem if path.is_file() else None
    if path.is_dir() and not any(path.glob("*.json")) and not any(path.glob(".z*")):
        return {
            str(meta.parent.relative_to(path)): zarr.open(meta.parent, mode="r")[:]
            for meta in path.glob("*/*/zarr.json")
        }
    node = zarr.open(store, path=prefix, mode="r")
    return {None: node[:]} if isinstance(node, zarr.Array) else {name: array[:] for name, array in node.arrays()}


def text(path):
    if path.read_text()[0].isalpha():
        data = pyttb.import_data(str(path), index_base=0 if "0_based" in path.name else 1)
        return {None: data if isinstance(data, np.ndarray) else data.double()}
    table = np.loadtxt(path)
    indices = table[:, :-1].astype(int)
    indices -= np.minimum(indices.min(0), 1)
    return {None: scipy.sparse.coo_array((table[:, -1], tuple(indices.T)))}


READERS = {".npy": lambda path: {None: np.load(path)}, ".npz": npz, ".mat": matlab, ".nc": netcdf, ".mnc": hdf5}
READERS |= {".zarr": zarr_store, ".zip": zarr_store, ".tns": text}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path", [path for path in sorted(FOLDER.rglob("*")) if path.suffix in READERS], ids=lambda path: path.name
)
def test_it_reads_the_same_or_is_refused_by_name(path):
    arrays = READERS[path.suffix](path)
    assert arrays
    for name, values in arrays.items():
        flags = [] if name is None else ["--var", name]
        # zarr-python applies no attributes.
        flags += ["--no-unpack"] * (READERS[path.suffix] is zarr_store)
        if scipy.sparse.issparse(values) and np.prod(values.shape, dtype=float) > 1e8:
            made = report("compress", path, "-o", "a.npz", "--rank", 3, "--passes", 2)
            values.sum_duplicates()
            with np.load("a.npz") as saved:
                rows = [saved[f"factor_{axis}"][index] for axis, index in enumerate(values.coords)]
                np.testing.assert_allclose(np.einsum("e,ei,ej,ek->ijk", values.data, *rows), saved["core"], atol=1e-8)
            assert made["shape"] == list(values.shape)
        elif values.dtype.kind in "biuf" and values.ndim >= 2 and 0 not in values.shape:
            assert_reads(values.toarray() if scipy.sparse.issparse(values) else values, path, *flags)
        else:
            message = refusal("compress", path, *flags, "-o", "a.npz", "--rank", 1)
            assert re.search("complex|structured|text|cell|axes|empty", message.replace(str(path), ""))
