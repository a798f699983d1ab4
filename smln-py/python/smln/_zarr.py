"""The ``smln`` codec for zarr-python."""

from __future__ import annotations

import asyncio
import json
import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec
from zarr.registry import register_codec

from . import _arguments, _native
from ._sources import as_bytes


class _Decoded(np.ndarray[Any, Any]):
    """A decoded chunk that remembers its bytes.

    To write a part of a chunk, zarr-python decodes it, assigns to a copy and encodes that. Coding the other values
    again would add to their error, so only what was assigned is coded.
    """

    coded: bytes | None = None
    assignments: tuple[Any, ...] = ()

    def __array_finalize__(self, original: Any) -> None:
        self.coded, self.assignments = getattr(original, "coded", None), getattr(original, "assignments", ())

    def __setitem__(self, key: Any, value: Any) -> None:
        self.assignments += (key,)
        super().__setitem__(key, value)

    def changed_in_one_box(self) -> bool:
        if len(self.assignments) != 1:
            return False
        items = self.assignments[0] if isinstance(self.assignments[0], tuple) else self.assignments
        return all(item.step in (None, 1) if isinstance(item, slice) else np.size(item) == 1 for item in items)


@dataclass(frozen=True, kw_only=True)
class Codec(ArrayBytesCodec):
    """A serializer for Zarr 3 arrays of real numbers, whose values come back within an error.

    Give one of `tol`, `rmse` and `max_error`, as for :func:`pack`. It holds in each chunk, in the units that the array
    stores. NaN, `fill_value` and an array's own fill value other than 0 come back exactly. So do a chunk's least and
    greatest values if they are round numbers, as markers of missing data are.
    """

    tol: float | None = None
    rmse: float | None = None
    max_error: float | None = None
    fill_value: float | None = None

    is_fixed_size = False

    def __post_init__(self) -> None:
        self._settings()

    def _settings(self) -> dict[str, float]:
        fill_value = _arguments.fill_value(self.fill_value)
        target = _arguments.target(self.tol, self.rmse, self.max_error)
        return target if fill_value is None else {**target, "fill_value": fill_value}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Codec:
        settings = data.get("configuration", {})
        return cls(**{field.name: settings.get(field.name) for field in fields(cls)})

    def to_dict(self) -> dict[str, Any]:
        return {"name": "smln", "configuration": self._settings()}

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        if dtype.to_native_dtype().kind not in "biuf" or not 1 <= len(shape) <= 32:
            raise ValueError(
                f"smln.Codec takes real numbers on 1 to 32 axes, not {dtype.to_native_dtype()} of shape {shape}"
            )

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size depends on the values")

    def _chunks(self, spec: Any) -> tuple[_native.Chunks, np.dtype[Any]]:
        dtype = spec.dtype.to_native_dtype().newbyteorder("<")
        settings = {
            "dtype": dtype.name,
            "shape": [int(length) for length in spec.shape],
            "fill": list(np.array(spec.fill_value or 0, dtype).tobytes()),
            "missing": _arguments.fill_value(self.fill_value),
            "target": _arguments.target(self.tol, self.rmse, self.max_error),
        }
        return _native.Chunks(json.dumps(settings)), dtype

    def _decode_sync(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        (chunks, dtype), coded = self._chunks(chunk_spec), chunk_bytes.to_bytes()
        values = chunks.decode(coded).view(dtype).reshape(chunk_spec.shape).view(_Decoded)
        values.coded = coded
        return chunk_spec.prototype.nd_buffer.from_ndarray_like(values)

    def _encode_sync(self, chunk_array: Any, chunk_spec: Any) -> Any:
        (chunks, dtype), given = self._chunks(chunk_spec), chunk_array.as_ndarray_like()
        values: NDArray[Any] = as_bytes(np.asarray(given, dtype))
        if not isinstance(given, _Decoded) or given.coded is None:
            return chunk_spec.prototype.buffer.from_bytes(chunks.encode(values))
        coded, is_in_doubt = chunks.rewrite(values, given.coded, given.changed_in_one_box())
        if is_in_doubt:
            warnings.warn(
                "part of a chunk was overwritten; the other values are as they were, but their mean error alone may "
                "be past tol or rmse. Write whole chunks, or use max_error.",
                stacklevel=1,
            )
        return chunk_spec.prototype.buffer.from_bytes(coded)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._decode_sync, chunk_bytes, chunk_spec)

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._encode_sync, chunk_array, chunk_spec)


register_codec("smln", Codec)
