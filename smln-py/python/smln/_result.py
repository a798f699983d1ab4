"""A compressed tensor."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _indexing, _native

_LOG = logging.getLogger("smln")
# An axis that is kept whole and is longer than this gets a view for its identity, and no n² numbers.
_LONGEST_IDENTITY = 1000


class Normalization(NamedTuple):
    """Each slice along `axis` was stored as ``(x - mean) / scale``."""

    axis: int
    mean: NDArray[np.float64]
    scale: NDArray[np.float64]


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _identity(n: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    if n <= _LONGEST_IDENTITY:
        return np.eye(n, dtype=dtype)
    # Each row is a window on one list with a single 1 in its middle.
    line = np.zeros(2 * n - 1, dtype)
    line[n - 1] = 1
    return np.lib.stride_tricks.sliding_window_view(line, n)[::-1]


class Tucker:
    """A tensor in Tucker form, from :func:`tucker`, :meth:`Sketch.recover` or :func:`load`.

    It unpacks as ``core, factors``. Indexing it as a NumPy array reconstructs what is asked for
    and no more, in the data's units and with NaN where the data was missing.
    """

    def __init__(self, native: _native.Tucker) -> None:
        self._native = native
        self._facts: dict[str, Any] = json.loads(native.describe())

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
        return [_frozen(factor) for factor in self._factors()]

    def _factors(self) -> list[NDArray[Any]]:
        stored = map(self._native.factor, range(self.ndim))
        return [_identity(n, self.dtype) if f is None else f for f, n in zip(stored, self.shape, strict=True)]

    @property
    def estimated_error(self) -> float | None:
        """The relative error as a single pass estimates it, or None after more passes."""
        return self._facts["report"]["estimated_error"]  # type: ignore[no-any-return]

    @property
    def exact_error(self) -> float | None:
        """The relative error, or None after a single pass."""
        return self._facts["report"]["exact_error"]  # type: ignore[no-any-return]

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
        core, factors = self._native.core(), self._factors()
        if (normalization := self.normalization) is not None:
            core = self._undo(normalization, core, factors)
        return iter((core, factors))

    def _undo(self, normalization: Normalization, core: NDArray[Any], factors: list[NDArray[Any]]) -> NDArray[Any]:
        """Takes the normalisation into the factors, and returns the core that goes with them."""
        along = normalization.axis
        is_view = [n > _LONGEST_IDENTITY and self._native.factor(axis) is None for axis, n in enumerate(self.shape)]
        means: Any = 1
        if is_view[along]:
            shape = [-1 if axis == along else 1 for axis in range(self.ndim)]
            core, means = core * normalization.scale.reshape(shape), normalization.mean.reshape(shape)
        else:
            factors[along] = factors[along] * normalization.scale[:, None]
        for axis, factor in enumerate(factors):
            if not is_view[axis]:
                column = normalization.mean if axis == along else np.ones(len(factor))
                factors[axis] = np.column_stack([factor, column]).astype(self.dtype)
        core = np.pad(core, [(0, int(not view)) for view in is_view])
        core[tuple(slice(None) if view else slice(-1, None) for view in is_view)] += means
        return core.astype(self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Any:
        return _indexing.take(key, self.shape, lambda lists: self._native.at(lists, None))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a Tucker tensor must be reconstructed to give an array")
        return np.asarray(self[...], dtype)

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
        from ._dask import lazy_array

        return lazy_array(self, chunks)

    def save(self, path: str | os.PathLike[str], *, coded: bool = False) -> None:
        """Save as the command's ``.npz``, whole or not at all.

        With `coded`, the core and the factors are rounded and coded: the file is 10 to 40 times smaller, and loads
        with 4% more error, which it reports. A result stays within its tolerance, and shrinks less if that leaves
        little room.
        """
        if not coded:
            return self._native.save(path)
        for note in self._native.save_coded(path):
            _LOG.warning(note)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._native.to_bytes(),)

    def __repr__(self) -> str:
        kind = "estimated_error" if self.exact_error is None else "exact_error"
        return f"Tucker(shape={self.shape}, ranks={self.ranks}, dtype={self.dtype}, {kind}={self.error:.3g})"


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
