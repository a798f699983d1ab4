"""The accumulator."""

from __future__ import annotations

import json
import operator
import os
from collections.abc import Sequence
from typing import Any, Literal, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arguments, _native
from ._arguments import Axis, Counts, Ranks
from ._result import Tucker, announce
from ._sources import index_rows, plain

# The numbers in one message, since MPI counts them in an int.
_MOST_SENT = 1 << 27


class Sketch:
    """A linear sketch of a tensor that arrives as a weighted sum of pieces, in any order.

    Sketches with the same shape and options add with ``+``, scale with ``*``, and pickle. An update
    that fails leaves the sketch as it was. The options are those of :func:`tucker`; one axis of
    `shape` may be -1, and then grows as data arrives. With ``maps="adaptive"`` it is more accurate, but can
    only be appended to and recovered.
    """

    # NumPy's scalars must leave `scalar * sketch` to the sketch.
    __array_ufunc__ = None

    def __init__(
        self,
        shape: Sequence[int | None],
        rank: Ranks,
        *,
        seed: int = 0,
        oversample: Ranks | str | None = None,
        skip: Counts | None = None,
        order: Counts | None = None,
        maps: Literal["sparse", "adaptive", "gaussian", "khatri-rao"] | None = None,
        method: Literal["smln", "mln"] = "smln",
        paper: bool = False,
        precision: DTypeLike = "f64",
        layout: Literal["c", "f"] = "c",
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> None:
        if rank is None:
            raise TypeError("give rank")
        options = {"seed": seed, "oversample": oversample, "skip": skip, "order": order, "maps": maps, "paper": paper}
        resources = {"precision": precision, "layout": layout, "threads": threads, "memory": memory}
        ranks = _arguments.ranks(rank, None, None)
        self._adopt(_native.Sketch(_arguments.request(shape=shape, rank=ranks, method=method, **options, **resources)))

    def _adopt(self, native: _native.Sketch) -> Sketch:
        self._native = native
        self._dtype = np.dtype(np.float32 if self._fact("precision") == "f32" else np.float64)
        self._ndim = len(self.shape)
        return self

    def _fact(self, name: str) -> Any:
        return json.loads(self._native.describe())[name]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the tensor so far."""
        return tuple(self._fact("shape"))

    @property
    def ranks(self) -> tuple[int, ...]:
        """The ranks that recovery gives, at the lengths so far."""
        return tuple(self._fact("ranks"))

    @property
    def dtype(self) -> np.dtype[Any]:
        """float32 or float64."""
        return self._dtype

    @property
    def plan(self) -> dict[str, Any]:
        """The order of the modes, the shape of the core sketch, and the predicted flops and bytes."""
        return dict(self._fact("plan"))

    def core(self) -> NDArray[Any]:
        """A copy of the core sketch B: the tensor so far, times ``y(k).T`` along each sketched axis k."""
        return self._native.core()

    def omega(self, axis: Axis) -> NDArray[Any] | None:
        """A copy of an axis's Ω, with a row for each of its indices, or None if that axis is not sketched."""
        return self._native.omega(self._axis(axis))

    def y(self, axis: Axis) -> NDArray[Any] | None:
        """An axis's map Y as a dense matrix, or None if that axis is not sketched.

        The paper's Ψ is ``y(axis).T @ omega(axis)``.
        """
        return self._native.y(self._axis(axis))

    def _axis(self, axis: Axis) -> int:
        return _arguments.place(axis, self._ndim, json.loads(self._native.describe())["names"])

    def _array(self, values: ArrayLike) -> NDArray[Any]:
        array = plain(values)
        return np.require(array, self._dtype, ["A", "F" if array.flags.f_contiguous else "C"])

    def add(self, term: ArrayLike, weight: float = 1.0) -> None:
        """Add a whole dense term. A negative weight retracts one."""
        self._native.update({"block": self._array(term), "at": None}, weight)

    def add_block(self, block: ArrayLike, at: Sequence[int], weight: float = 1.0) -> None:
        """Add a block whose first corner is at the index `at`."""
        self._native.update({"block": self._array(block), "at": _arguments.counts("at", at)}, weight)

    def add_slice(self, values: ArrayLike, axis: Axis, index: int, weight: float = 1.0) -> None:
        """Add a slice, which lacks `axis`, at `index` on that axis."""
        place = (
            self._axis(axis) if isinstance(axis, str) or operator.index(axis) < 0 else axis,
            _arguments.count("index", index),
        )
        self._native.update({"slice": self._array(values), "place": place}, weight)

    def append(self, values: ArrayLike, weight: float = 1.0) -> None:
        """Add a slice at the end of the growing axis."""
        self._native.update({"slice": self._array(values), "place": None}, weight)

    def add_entries(self, indices: ArrayLike, values: ArrayLike, weight: float = 1.0) -> None:
        """Add sparse entries: `indices` has a row for each of the `values`, and repeats add up."""
        listed = self._array(values).reshape(-1)
        self._native.update({"indices": index_rows(indices, self._ndim, len(listed)), "values": listed}, weight)

    def add_tucker(self, core: ArrayLike, factors: Sequence[ArrayLike | None], weight: float = 1.0) -> None:
        """Add a term in Tucker form, through its factors where that is cheaper than forming it."""
        matrices = [None if factor is None else self._array(factor) for factor in factors]
        self._native.update({"core": self._array(core), "factors": matrices}, weight)

    def add_cp(self, weights: ArrayLike, factors: Sequence[ArrayLike], weight: float = 1.0) -> None:
        """Add a term in CP form, through its factors where that is cheaper than forming it."""
        self._native.update({"weights": self._array(weights), "factors": list(map(self._array, factors))}, weight)

    def scale(self, factor: float) -> None:
        """Multiply the tensor by a number. Doing so before each update forgets the past exponentially."""
        self._native.scale(factor)

    def merge(self, other: Sketch) -> None:
        """Add another sketch, made with the same shape and options."""
        if not isinstance(other, Sketch):
            raise TypeError(f"cannot merge a {type(other).__name__} into a Sketch")
        self._native.merge(other._native)

    def reduce(self, comm: Any) -> Sketch | None:
        """The sum of the sketches of an mpi4py communicator on its rank 0, and None on the others.

        Every rank must call it, and keeps its own sketch as it was. If their shapes or options differ, all get a
        ValueError.
        """
        from mpi4py import MPI

        # A rank that raised by itself would leave the others waiting.
        try:
            fingerprint = self._native.flat(False).tobytes()
            fault = None
        except ValueError as error:
            fingerprint = None
            fault = str(error)
        everyone = comm.allgather((fingerprint, fault, repr(self)))
        for rank, (theirs, their_fault, shown) in enumerate(everyone):
            if their_fault or theirs != everyone[0][0]:
                unlike = f"its shape or options are not those of rank 0: {shown} against {everyone[0][2]}"
                raise ValueError(f"the sketch of rank {rank} cannot be added: {their_fault or unlike}")
        flat = self._native.flat(True)
        is_root = comm.Get_rank() == 0
        for piece in np.array_split(flat, -(-len(flat) // _MOST_SENT)):
            comm.Reduce(MPI.IN_PLACE if is_root else piece, piece if is_root else None, MPI.SUM, 0)
        if not is_root:
            return None
        total = self.copy()
        total._native.take_flat(flat)
        return total

    def recover(self, rank: Ranks | None = None, *, tol: float | None = None, max_rank: Ranks | None = None) -> Tucker:
        """The result so far, at the sketch's ranks, at smaller ones, or within an estimated tolerance.

        A mapping gives ranks by axis, and leaves the others at the sketch's. The sketch can go on afterwards.
        """
        ranks = _arguments.ranks(rank, tol, max_rank)
        if isinstance(ranks, dict):
            by_axis = {self._axis(axis): given for axis, given in ranks.items()}
            ranks = [by_axis.get(axis, own) for axis, own in enumerate(self.ranks)]
        return announce(self._native.recover(ranks, _arguments.tolerance(tol)))

    def copy(self) -> Sketch:
        """An independent copy."""
        return _wrap(self._native.copy())

    __copy__ = copy

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save as the command's sketch file, whole or not at all."""
        self._native.save(path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Sketch:
        """Load a sketch, saved here or by the command."""
        return _wrap(_native.Sketch.load(path))

    def __iadd__(self, other: Sketch) -> Sketch:
        self.merge(other)
        return self

    def __imul__(self, factor: float) -> Sketch:
        self.scale(factor)
        return self

    def __add__(self, other: Sketch) -> Sketch:
        return self.copy().__iadd__(other) if isinstance(other, Sketch) else NotImplemented

    def __radd__(self, zero: int) -> Sketch:
        """Lets ``sum(sketches)`` work."""
        return self.copy() if isinstance(zero, int) and zero == 0 else NotImplemented

    def __mul__(self, factor: float) -> Sketch:
        if not isinstance(factor, SupportsFloat):
            return NotImplemented
        return self.copy().__imul__(factor)

    __rmul__ = __mul__

    def __neg__(self) -> Sketch:
        return self * -1.0

    def __sub__(self, other: Sketch) -> Sketch:
        return self + -other if isinstance(other, Sketch) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._native.to_bytes(),)

    def __repr__(self) -> str:
        return f"Sketch(shape={self.shape}, ranks={self.ranks}, dtype={self.dtype})"


def _wrap(native: _native.Sketch) -> Sketch:
    return Sketch.__new__(Sketch)._adopt(native)


def _unpickle(saved: bytes) -> Sketch:
    return _wrap(_native.Sketch.from_bytes(saved))
