# It must come before netCDF4, whose own filters would be registered in its place.
import hdf5plugin  # noqa: F401
import numpy as np
import pytest

from support import smooth


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tensor(scratch):
    """Saved as a.npy."""
    array = smooth((61, 47, 53))
    np.save("a.npy", array)
    return array
