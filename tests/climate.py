"""A small data set with one variable of every usual kind."""

import numpy as np
import xarray

from support import smooth

PACKED = {"tas", "pr", "wind", "members"}
ENCODING = {
    "tas": {"_FillValue": 1e20},
    "wind": {"dtype": "int16", "scale_factor": np.float32(0.002), "add_offset": np.float32(280), "_FillValue": -32767},
}


def climate(days=12, start="2001-01-01", seed=0):
    shape, dims = (days, 19, 23), ("time", "lat", "lon")
    land = smooth(shape[1:], 0, 9) > 2.7
    time = xarray.date_range(start, periods=days + 1, freq="D")
    flags = {"flag_values": np.array([0, 1, 2], "i1"), "flag_meanings": "good poor bad"}
    data = xarray.Dataset(
        {
            "tas": (dims, np.where(land, np.nan, 280 + 5 * smooth(shape, 0.01, seed)).astype("f4"), {"units": "K"}),
            "pr": (dims, 1e-5 * np.maximum(smooth(shape, 0.01, seed + 1) - 2, 0), {"range": np.float32([0, np.inf])}),
            "wind": (dims, np.where(land, np.nan, 280 + 9 * smooth(shape, 0.01, seed + 2)).astype("f4")),
            "members": (("member", *dims), smooth((2, *shape), 0.01, seed + 3).astype("f4")),
            "quality": (dims, smooth(shape, 0.3, seed).clip(0, 2).astype("i1"), flags),
            "count": (dims, (99 * smooth(shape, 0.1, seed)).astype("i4")),
            "land": (dims[1:], land),
            "co2": ("time", smooth((days,), 0.1, seed)),
            "note": ("time", [f"day {day} of {start}, 2 °C" for day in range(days)]),
            "code": ("time", np.array([b"ab", b"cde"] * days)[:days]),
            "crs": ((), np.int32(0), {"grid_mapping_name": "latitude_longitude", "big": np.uint64(2**63 + 1)}),
            "time_bnds": (("time", "ends"), np.stack([time[:-1], time[1:]], 1)),
        },
        {
            "time": ("time", time[:-1], {"bounds": "time_bnds"}),
            "lat": ("lat", np.linspace(-45, 45, 19), {"units": "degrees_north"}),
            "lon": np.arange(23, dtype="f4") * 2,
            "member": ["first", "zweite ü"],
            "height": 2.0,
        },
        {"title": "Ünïcode <b>", "levels": np.array([1, 2], "i2"), "threshold": np.nan, "authors": ["a", "b"]},
    )
    data.time.encoding["units"] = f"days since {start}"
    return data


def save(data, path, **options):
    encoding = {name: dict(own) for name, own in ENCODING.items() if name in data}
    data.to_netcdf(path, encoding=encoding, unlimited_dims=["time"], **options)
    return xarray.load_dataset(path)


def assert_same(original, back, packed=PACKED, tol=None, max_error=None):
    """Identical, attributes included, but for the values of the packed variables."""
    back = back.compute()
    for name in packed & set(original):
        assert np.array_equal(np.isnan(original[name]), np.isnan(back[name])), name
        errors = abs(original[name].astype(float) - back[name])
        if tol is not None:
            assert (errors**2).sum() <= tol**2 * (original[name].astype(float) ** 2).sum(), name
        else:
            assert errors.max() <= (max_error[name] if isinstance(max_error, dict) else max_error), name
        back[name] = back[name].copy(data=original[name].values)
    xarray.testing.assert_identical(original, back)
