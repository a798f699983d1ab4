"""The ``smln`` codec for zarr-python."""

from __future__ import annotations

import asyncio
import json
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin, ArrayBytesCodecPartialEncodeMixin
from zarr.registry import register_codec

from . import _arguments, _native
from ._packed_chunks import held_shape, required
from ._sources import as_bytes

# The chunks that this task decoded last. A write decodes and then encodes a batch in one task, so these are the
# earlier bytes of its chunks, even if a filter has made new arrays of them in between.
_LAST_DECODED: ContextVar[tuple[Any, ...]] = ContextVar("smln_last_decoded", default=())


class _Decoded(np.ndarray[Any, Any]):
    """A decoded chunk that remembers its bytes.

    To write a part of a chunk, zarr-python decodes it, assigns to a copy and encodes that. Coding the other values
    again would add to their error, so only what was assigned is coded.
    """

    coded: bytes | None = None
    assignments: tuple[Any, ...] = ()

    def __array_finalize__(self, original: Any) -> None:
        self.coded = getattr(original, "coded", None)
        self.assignments = getattr(original, "assignments", ())

    def __setitem__(self, key: Any, value: Any) -> None:
        self.assignments += (key,)
        super().__setitem__(key, value)

    def changed_in_one_box(self) -> bool:
        if len(self.assignments) != 1:
            return False
        items = self.assignments[0] if isinstance(self.assignments[0], tuple) else self.assignments
        return all(item.step in (None, 1) if isinstance(item, slice) else np.size(item) == 1 for item in items)


def _ends(selection: Any, shape: tuple[int, ...]) -> list[int]:
    """For each axis, the index after the last that is selected."""
    items = selection if isinstance(selection, tuple) else (selection,)
    if len(items) != len(shape):
        return list(shape)
    picked = (np.arange(length)[item] for item, length in zip(items, shape, strict=True))
    return [int(np.max(indices, initial=0)) + 1 for indices in picked]


async def _fills_edge_chunk(file: Any, selected: NDArray[np.bool_]) -> bool:
    """Whether a write replaces all that a chunk has of its array."""
    lengths = await held_shape(file, selected.shape) if selected.flat[0] else None
    return lengths is not None and bool(selected[tuple(map(slice, lengths))].all())


@dataclass(frozen=True, kw_only=True)
class Codec(ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin, ArrayBytesCodecPartialEncodeMixin):
    """A serializer for Zarr 3 arrays of real numbers, whose values come back within an error.

    Give `tol`, `rmse`, `max_error` or `max_relative_error`, as for :func:`pack`. It holds in each chunk, in the units
    that the array stores. NaN, `fill_value` and an array's own fill value other than 0 come back exactly. So do a
    chunk's least and greatest values if they are round numbers, as markers of missing data are.
    """

    tol: float | None = None
    rmse: float | None = None
    max_error: float | None = None
    max_relative_error: float | None = None
    fill_value: float | None = None

    is_fixed_size = False

    def __post_init__(self) -> None:
        self._settings()

    def _target(self) -> dict[str, float]:
        return _arguments.target(self.tol, self.rmse, self.max_error, self.max_relative_error)

    def _settings(self) -> dict[str, float]:
        fill_value = _arguments.fill_value(self.fill_value)
        target = self._target()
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
            "target": self._target(),
        }
        return _native.Chunks(json.dumps(settings)), dtype

    def _decode_values(self, coded: bytes, chunk_spec: Any) -> _Decoded:
        chunks, dtype = self._chunks(chunk_spec)
        values = chunks.decode(coded).view(dtype).reshape(chunk_spec.shape).view(_Decoded)
        values.coded = coded
        return values

    def _decode_sync(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        values = self._decode_values(chunk_bytes.to_bytes(), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_ndarray_like(values)

    def _encode_sync(self, chunk_array: Any, chunk_spec: Any) -> Any:
        return self._encode_values(chunk_array.as_ndarray_like(), chunk_spec, may_be_filtered=True)

    def _encode_values(self, given: Any, chunk_spec: Any, may_be_filtered: bool, stored: Any = None) -> Any:
        chunks, dtype = self._chunks(chunk_spec)
        values: NDArray[Any] = as_bytes(np.asarray(given, dtype))
        earlier = given.coded if isinstance(given, _Decoded) else None
        is_box = None if earlier is None else given.changed_in_one_box()
        if earlier is None and stored is not None:
            earlier = stored.to_bytes()
        if earlier is None:
            return chunk_spec.prototype.buffer.from_bytes(chunks.encode(values))
        coded, is_in_doubt = chunks.rewrite(values, earlier, is_box, may_be_filtered)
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

    async def decode(self, chunks_and_specs: Iterable[tuple[Any, Any]]) -> Iterable[Any]:
        batch = list(chunks_and_specs)
        _LAST_DECODED.set(tuple(stored for stored, _ in batch))
        return await super().decode(batch)

    async def encode(self, chunks_and_specs: Iterable[tuple[Any, Any]]) -> Iterable[Any]:
        batch = list(chunks_and_specs)
        earlier = _LAST_DECODED.get()
        _LAST_DECODED.set(())
        if len(earlier) != len(batch):
            return await super().encode(batch)

        async def encoded(array: Any, spec: Any, stored: Any) -> Any:
            if array is None:
                return None
            return await asyncio.to_thread(self._encode_values, array.as_ndarray_like(), spec, True, stored)

        return await asyncio.gather(*(encoded(*chunk, stored) for chunk, stored in zip(batch, earlier, strict=True)))

    # zarr-python calls these two if the array has no other codec, as in a packed store. Only they see a chunk's file.

    async def _whole_chunk(self, file: Any, ends: list[int], chunk_spec: Any) -> Any:
        """A chunk's bytes or None, unless the store has lost values of it that lie before these ends."""
        stored = await file.get(chunk_spec.prototype)
        chunks = self._chunks(chunk_spec)[0]
        if stored is not None and chunks.covers(stored.to_bytes(), ends):
            return stored
        lengths = await required(file, len(ends))
        if lengths is not None and stored is None:
            raise ValueError(f"the store is damaged: chunk {file.path} is missing")
        if lengths is not None and not chunks.covers(stored.to_bytes(), lengths):
            raise ValueError(f"the store is damaged: chunk {file.path} is cut off, or older than the rest of the store")
        return stored

    async def _decode_partial_single(self, byte_getter: Any, selection: Any, chunk_spec: Any) -> Any:
        stored = await self._whole_chunk(byte_getter, _ends(selection, chunk_spec.shape), chunk_spec)
        if stored is None:
            return None
        values = await asyncio.to_thread(self._decode_values, stored.to_bytes(), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_ndarray_like(values)[selection]

    async def _encode_partial_single(self, byte_setter: Any, chunk_array: Any, selection: Any, chunk_spec: Any) -> None:
        shape, dtype = chunk_spec.shape, chunk_spec.dtype.to_native_dtype()
        selected = np.zeros(shape, bool)
        selected[selection] = True
        stored = None
        if not selected.all() and not await _fills_edge_chunk(byte_setter, selected):
            stored = await self._whole_chunk(byte_setter, list(shape), chunk_spec)
        if stored is None:
            values = np.full(shape, chunk_spec.fill_value or 0, dtype)
        else:
            values = (await asyncio.to_thread(self._decode_values, stored.to_bytes(), chunk_spec)).copy()
        given = np.asarray(chunk_array.as_ndarray_like())
        # zarr-python drops the axes of single indices, and the selection may still have them.
        values[selection] = given.reshape(selected[selection].shape) if given.size > 1 else given.reshape(())
        is_empty = chunk_spec.prototype.nd_buffer.from_ndarray_like(np.asarray(values)).all_equal(chunk_spec.fill_value)
        # A packed store keeps even an empty chunk, or that would look like damage.
        if is_empty and not chunk_spec.config.write_empty_chunks and await required(byte_setter, len(shape)) is None:
            await byte_setter.delete()
        else:
            await byte_setter.set(await asyncio.to_thread(self._encode_values, values, chunk_spec, False))


register_codec("smln", Codec)
