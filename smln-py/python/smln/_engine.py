"""Lets ``xarray.open_dataset(path, engine="smln")`` open a result."""

from __future__ import annotations

from typing import Any

import xarray

from ._compress import load
from ._to_xarray import encoded


class Engine(xarray.backends.BackendEntrypoint):
    description = "Tucker results of smln, reconstructed as they are indexed"
    open_dataset_parameters = (
        "filename_or_obj",
        "drop_variables",
        "mask_and_scale",
        "decode_times",
        "decode_timedelta",
        "decode_coords",
        "concat_characters",
        "use_cftime",
    )

    def open_dataset(self, filename_or_obj: Any, **decoding: Any) -> xarray.Dataset:
        return xarray.decode_cf(encoded(load(filename_or_obj))[1], **decoding)
