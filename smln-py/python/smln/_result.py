"""A compressed tensor."""

from __future__ import annotations

import json
import logging
import math
import numbers
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arguments, _display, _factors, _indexing, _model, _native, _sources
from ._arguments import Axes, Axis, Ranks
from ._factors import Normalization

_LOG = logging.getLogger("smln")


class SizeAndError(NamedTuple):
    """What smaller ranks would store, and their relative error."""

    ranks: tuple[int, ...]
    stored_numbers: int
    error: float


def _is_number(value: Any) -> bool:
    """Whether it is one of Python's own. NumPy's numbers, like its arrays, take a result as a dense array."""
    return isinstance(value, numbers.Real) and not isinstance(value, np.generic)


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


class Tucker:
    """A tensor in Tucker form, from :func:`tucker`, :meth:`Sketch.recover`, :func:`load` or :meth:`from_factors`.

    It unpacks as ``core, factors``. Indexing it as a NumPy array reconstructs what is asked for
    and no more, in the data's units and with NaN where the data was missing.

    ``a + b``, ``a - b`` and ``2.0 * a`` are exact, and give results. With one of NumPy's arrays or
    numbers, a result is reconstructed and gives an array. A result of arithmetic has read no data:
    its ``passes`` is 0, and its ``error`` is that of the last operation alone.
    """

    def __init__(self, native: _native.Tucker) -> None:
        if not isinstance(native, _native.Tucker):
            raise TypeError("to make a result from a core and factors, use smln.Tucker.from_factors(core, factors)")
        self._native = native
        self._facts: dict[str, Any] = json.loads(native.describe())

    @staticmethod
    def from_factors(core: ArrayLike, factors: Iterable[ArrayLike | None]) -> Tucker:
        """The core times a factor along each axis. The factors need not be orthonormal, and None is the identity.

        It is in float32 if all the arrays are, and otherwise in float64.
        """
        arrays = [None if part is None else _sources.plain(part) for part in (core, *factors)]
        is_single = all(array is None or array.dtype == np.float32 for array in arrays)
        dtype = np.float32 if is_single else np.float64
        matrices = [None if array is None else np.require(array, dtype, ("C", "A")) for array in arrays[1:]]
        return Tucker(_native.from_factors(np.require(_sources.plain(core), dtype, ("C", "A")), matrices))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the tensor."""
        return tuple(self._facts["shape"])

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The shape of the core."""
        return tuple(self._facts["ranks"])

    @property
    def dtype(self) -> np.dtype[Any]:
        """float32 or float64."""
        return np.dtype(np.float32 if self._facts["precision"] == "f32" else np.float64)

    @cached_property
    def core(self) -> NDArray[Any]:
        """The core as it is stored, read-only."""
        return _frozen(self._native.core())

    @cached_property
    def factors(self) -> list[NDArray[Any]]:
        """The factors as they are stored, read-only: orthonormal columns, or the identity for an axis kept whole."""
        return [_frozen(factor) for factor in _factors.with_identities(self._stored(), self.shape, self.dtype)]

    def _stored(self) -> _factors.Stored:
        return [self._native.factor(axis) for axis in range(self.ndim)]

    @cached_property
    def singular_values(self) -> list[NDArray[np.float64]]:
        """For each axis, how much each of its patterns matters, in descending order.

        They are of the tensor as it is stored: normalised if the data was, and with the values of :meth:`filled`.
        """
        return [_frozen(np.array(values)) for values in self._native.singular_values()]

    @cached_property
    def error_against_size(self) -> list[SizeAndError]:
        """``(ranks, stored_numbers, error)`` from this result down to rank 1, always cutting what saves the most."""
        return [SizeAndError(tuple(ranks), stored, error) for ranks, stored, error in self._native.error_against_size()]

    @property
    def estimated_error(self) -> float | None:
        """The relative error as a single pass estimates it, or None after more passes."""
        return self._facts["report"]["estimated_error"]  # type: ignore[no-any-return]

    @property
    def exact_error(self) -> float | None:
        """The relative error, or None after a single pass."""
        return self._facts["report"]["exact_error"]  # type: ignore[no-any-return]

    @property
    def error_bound(self) -> float | None:
        """For a tolerance in one pass, a number that the relative error is certain not to exceed; else None."""
        return self._facts["report"].get("error_bound")  # type: ignore[no-any-return]

    @property
    def error(self) -> float:
        """The relative error in the Frobenius norm: exact where that is known, else estimated.

        It is over the observed entries, and in normalised units if the data was normalised.
        """
        return (self.estimated_error or 0.0) if self.exact_error is None else self.exact_error

    @property
    def max_error(self) -> float | None:
        """The largest error of one entry in the data's units, or None unless a pass compared every entry."""
        return self._facts["report"].get("max_error")  # type: ignore[no-any-return]

    @property
    def compression_ratio(self) -> float:
        """The tensor's entries for each number stored."""
        return float(self._facts["compression_ratio"])

    @property
    def passes(self) -> int:
        """How many times the data was read."""
        return int(self._facts["report"]["passes"])

    @property
    def missing(self) -> int:
        """The number of entries that were missing."""
        return int(self._facts["missing"])

    @property
    def normalization(self) -> Normalization | None:
        """How the data was normalised, if it was."""
        facts = self._facts["normalization"]
        return (
            None if facts is None else Normalization(facts["axis"], np.array(facts["means"]), np.array(facts["scales"]))
        )

    @property
    def notes(self) -> list[str]:
        """What the command would print as notes. They are logged too, and not saved."""
        return list(self._facts["notes"])

    @property
    def meta(self) -> dict[str, Any]:
        """The errors, the settings and the source's names and units, as in the file's ``meta.json``."""
        return dict(self._facts["report"])

    def __iter__(self) -> Iterator[Any]:
        """A new core and factors whose product is the data, with values where that was missing.

        For normalised data the scales go into one factor and the means add 1 to each rank, so the
        factors are then not orthonormal. An axis of over 1000 that is kept whole has a read-only
        identity, and its scales and means go into the core.
        """
        return iter(_factors.unnormalized(self._native.core(), self._stored(), self.shape, self.normalization))

    def __getitem__(self, key: Any) -> Any:
        return _indexing.take(key, self.shape, lambda lists: self._native.at(lists, None))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a Tucker tensor must be reconstructed to give an array")
        return np.asarray(self[...], dtype)

    def filled(self) -> Tucker:
        """The result with its own values where the data was missing, in place of NaN.

        They are good once a tolerance or enough passes have fitted the entries that exist, and ``error`` stays that of
        those. Where the data had no value along all the compressed axes, as on land through time, they are 0.
        """
        return Tucker(self._native.filled())

    def __add__(self, other: Tucker) -> Tucker:
        if not isinstance(other, Tucker):
            return NotImplemented
        return Tucker(_native.combine(self._native, other._native, False))

    def __radd__(self, other: int) -> Tucker:
        # Python's sum() starts from 0.
        return 1.0 * self if _is_number(other) and other == 0 else NotImplemented

    def __sub__(self, other: Tucker) -> Tucker:
        if not isinstance(other, Tucker):
            return NotImplemented
        return Tucker(_native.combine(self._native, other._native, True))

    def __mul__(self, factor: float) -> Tucker:
        if isinstance(factor, Tucker):
            raise TypeError("the entrywise product of two results is smln.multiply(a, b, rank=...), or with tol=...")
        return Tucker(_native.scale(self._native, float(factor))) if _is_number(factor) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Tucker:
        return self * (1 / divisor) if _is_number(divisor) else NotImplemented

    def __neg__(self) -> Tucker:
        return -1.0 * self

    def norm(self) -> float:
        """The Frobenius norm, in the data's units."""
        return _native.norm(self._native)

    def inner(self, other: Tucker) -> float:
        """The sum of the products of two results' entries."""
        return _native.inner(self._native, operand("other", other))

    def mode_product(self, matrix: ArrayLike, axis: Axis) -> Tucker:
        """Each fibre along `axis` times a matrix, dense or sparse, with a column for each of that axis's indices."""
        along = self._place(axis)
        length = self.shape[along]
        if hasattr(matrix, "todense") and np.shape(matrix)[1:] == (length,) and self.ranks[along] < length:
            # A sparse matrix meets only a basis of the axis, so it is never made dense.
            _, factors = self
            basis = np.linalg.qr(factors[along])[0]
            return self.mode_product(basis.T, along).mode_product(matrix @ basis, along)
        dense = _sources.plain(matrix)
        if dense.ndim != 2:
            raise ValueError(f"matrix has shape {dense.shape}; give one of two axes, with {length} columns")
        return Tucker(_native.mode_product(self._native, np.require(dense, self.dtype, ("C", "A")), along))

    def truncate(self, rank: Ranks | None = None, *, tol: float | None = None) -> Tucker:
        """The result at lower ranks, or at the smallest that stay within the relative error `tol` of it."""
        return announce(_native.truncate(self._native, goal_of(self, rank, tol)))

    def _place(self, axis: Axis) -> int:
        return _arguments.place(axis, self.ndim, self.meta["source"]["axis_names"])

    @cached_property
    def _mask(self) -> _model.Mask | None:
        parts = self._native.mask()
        return None if parts is None else _model.Mask(self.shape, *parts)

    def _slices(self, values: Any, axis: int, lens: tuple[int, ...], what: str) -> tuple[NDArray[Any], bool]:
        """Slices along an axis, and whether they were given as one slice without it."""
        array = _sources.plain(values)
        wanted = lens[:axis] + lens[axis + 1 :]
        is_single = array.shape == wanted
        array = np.expand_dims(array, axis) if is_single else array
        if array.ndim != self.ndim or array.shape[:axis] + array.shape[axis + 1 :] != wanted:
            raise ValueError(f"{what} has shape {array.shape}; give slices of shape {wanted}, along axis {axis}")
        return array.astype(np.result_type(array.dtype, self.dtype), copy=False), is_single

    def transform(self, x: Any, axis: Axis = 0) -> NDArray[Any]:
        """The weights of the patterns in new data: one slice, or any number along `axis`.

        Every other axis shrinks to its rank. The data is normalised as the result's was, and a slice with NaN is
        fitted where it has values. An xarray array's axes are put in order by their names, and its values by the
        result's coordinates.
        """
        along = self._place(axis)
        names = self.meta["source"]["axis_names"]
        if _sources.is_xarray(x) and set(x.dims) <= set(names):
            from ._to_xarray import aligned

            x = aligned(x.transpose(*(name for name in names if name in x.dims)), self, names[along])
        if isinstance(x, _sources.Entries):
            raise TypeError("transform takes dense slices, not Entries; make the new slices dense first")
        slices, is_single = self._slices(x, along, self.shape, "x")
        mean, scale = _factors.means_and_scales(self.normalization, slices)
        weights = _model.project((slices - mean) / scale, self.core, self._stored(), along).astype(self.dtype)
        return weights.squeeze(along) if is_single else weights

    def inverse_transform(self, weights: ArrayLike, axis: Axis = 0) -> NDArray[Any]:
        """The slices that :meth:`transform` gave weights for, with NaN where every slice of the data was missing."""
        along = self._place(axis)
        given, is_single = self._slices(weights, along, self.ranks, "weights")
        slices = _model.product(given, [None if k == along else self._native.factor(k) for k in range(self.ndim)])
        mean, scale = _factors.means_and_scales(self.normalization, slices)
        slices = (slices * scale + mean).astype(self.dtype)
        if self._mask is not None:
            slices = np.where(self._mask.counts((along,)) > 0, slices, np.nan)
        return slices.squeeze(along) if is_single else slices

    def _reduce(self, axis: Axes | None, averages: bool) -> Any:
        given = _arguments.axes("axis", axis)
        axes = tuple(range(self.ndim) if given is None else sorted({self._place(each) for each in given}))
        own = self._stored()
        core, factors = _factors.unnormalized(self._native.core(), own, self.shape, self.normalization)
        is_view = _factors.are_views(own, self.shape)
        stored = [None if view else factor for view, factor in zip(is_view, factors, strict=True)]
        counts: Any = math.prod(self.shape[each] for each in axes)
        if self._mask is None:
            sums = _model.sums(core, stored, axes)
        else:
            counts = self._mask.counts(axes)
            sums = np.where(counts > 0, _model.masked_sums(core, stored, axes, self._mask), np.nan)
        return (sums / np.maximum(counts, 1) if averages else sums).squeeze(axes).astype(self.dtype)[()]

    def sum(self, axis: Axes | None = None, **as_numpy: Any) -> Any:
        """The sum along some axes or all, from the factors. It leaves out missing entries, and is NaN if all are.

        With NumPy's further options, as ``np.sum`` passes them, it is that of the reconstructed array.
        """
        return np.asarray(self).sum(axis, **as_numpy) if as_numpy else self._reduce(axis, False)  # type: ignore[arg-type]

    def mean(self, axis: Axes | None = None, **as_numpy: Any) -> Any:
        """The mean, as for :meth:`sum`."""
        return np.asarray(self).mean(axis, **as_numpy) if as_numpy else self._reduce(axis, True)  # type: ignore[arg-type]

    def to_xarray(self) -> Any:
        """A lazy ``xarray.DataArray`` with the source's coordinates. Only what is selected is reconstructed."""
        from ._to_xarray import array

        return array(self)

    def factors_to_xarray(self) -> Any:
        """An ``xarray.Dataset`` of the ``core`` and each factor as they are stored, such as ``time_factor``."""
        from ._to_xarray import factors

        return factors(self)

    def to_tensorly(self) -> Any:
        """A ``tensorly.tucker_tensor.TuckerTensor``."""
        import tensorly

        core, factors = self
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(core), [tensorly.tensor(f) for f in factors]))

    def to_pyttb(self) -> Any:
        """A ``pyttb.ttensor``."""
        import pyttb

        core, factors = self
        return pyttb.ttensor(pyttb.tensor(core), factors)

    def to_dask(self, chunks: Any = "auto") -> Any:
        """A lazy Dask array, each chunk of which is reconstructed when it is needed."""
        from ._to_dask import lazy_array

        return lazy_array(self, chunks)

    def save(self, path: str | os.PathLike[str], *, coded: bool = False) -> None:
        """Save as the command's ``.npz``, whole or not at all.

        With `coded`, the core and the factors are rounded and coded: the file is 10 to 40 times smaller, and loads
        with 4% more error, which it reports. A result stays within its tolerance, and shrinks less if that leaves
        little room.
        """
        if os.fspath(path).lower().endswith((".nc", ".zarr")):
            _LOG.warning("%s is a Tucker result in .npz format, whatever its name; see smln.pack and to_xarray", path)
        if not coded:
            return self._native.save(path)
        for note in self._native.save_coded(path):
            _LOG.warning(note)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._native.to_bytes(),)

    def __repr__(self) -> str:
        return _display.as_text(self._facts)

    def _repr_html_(self) -> str:
        return _display.as_html(self._facts)


def operand(name: str, value: Any) -> _native.Tucker:
    """What the extension module takes for a result."""
    if not isinstance(value, Tucker):
        raise TypeError(f"{name} must be a smln.Tucker, not a {type(value).__name__}; see Tucker.from_factors")
    return value._native


def goal_of(result: Tucker, rank: Ranks | None, tol: float | None) -> list[int] | float:
    """The ranks or the tolerance to round to. Axes that a mapping leaves out have no limit."""
    if (rank is None) == (tol is None):
        raise TypeError("give rank or tol, but not both")
    given = _arguments.ranks(rank, tol, None)
    if given is None:
        return _arguments.tolerance(tol) or 0.0
    if isinstance(given, list):
        return given
    by_place = {result._place(axis): limit for axis, limit in given.items()}
    return [by_place.get(axis, length) for axis, length in enumerate(result.shape)]


def _unpickle(saved: bytes) -> Tucker:
    return Tucker(_native.Tucker.from_bytes(saved))


class ToleranceError(RuntimeError):
    """The tolerance was out of reach. `result` is the best that was found."""

    def __init__(self, message: str, result: Tucker) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return ToleranceError, (str(self), self.result)


def announce(native: _native.Tucker) -> Tucker:
    """A new result, with its notes logged and a missed tolerance raised."""
    result = Tucker(native)
    if result.meta["tolerance_reached"] is False:
        raise ToleranceError("; ".join(result.notes), result)
    for note in [*result.notes, *filter(None, [result.meta["incomplete"]])]:
        _LOG.warning(note)
    return result
