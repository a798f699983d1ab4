"""NetCDF files with just the stored values and attributes that a test gives them."""

from contextlib import contextmanager

import netCDF4
import numpy as np

from support import run, smooth

GRID = (4, 30, 36)
AXES = ("time", "y", "x")


def field(seed=0, shape=GRID):
    return smooth(shape, 0.02, seed).astype("f4")


def put(group, name, axes, values, fill=None, **attributes):
    values = np.asarray(values)
    for axis, length in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions and (group.parent is None or axis not in group.parent.dimensions):
            group.createDimension(axis, None if axis == "time" else length)
    variable = group.createVariable(name, values.dtype, axes, fill_value=fill)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[...] = values


@contextmanager
def days(path, first=0, steps=4, units="days since 2000-01-01", dtype="f8", **of_time):
    with netCDF4.Dataset(path, "w") as file:
        put(file, "time", ("time",), np.arange(first, first + steps, dtype=dtype), units=units, **of_time)
        yield file


def back(name, store="s.zarr"):
    """A variable as the NetCDF library reads it after `reconstruct`."""
    run("reconstruct", store, "-o", "back.nc")
    with netCDF4.Dataset("back.nc") as file:
        return file[name][...]


def original(name, *paths):
    parts = []
    for path in paths:
        with netCDF4.Dataset(path) as file:
            parts.append(file[name][...])
    return np.ma.concatenate(parts)


def assert_alike(found, wanted, bound=0):
    assert np.array_equal(np.ma.getmaskarray(found), np.ma.getmaskarray(wanted))
    if bound:
        assert abs(found.astype(float) - wanted).max() <= bound
    else:
        assert found.tolist() == wanted.tolist()


def together(way, *paths, target=("--max-error", 0.05), store="s.zarr"):
    """Joins some files, or appends each with no target of its own."""
    run("pack", *(paths if way == "join" else paths[:1]), "-o", store, *target)
    for path in paths[1:] if way == "append" else ():
        run("pack", path, "-o", store, "--append")
