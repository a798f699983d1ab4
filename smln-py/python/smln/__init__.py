"""One-pass Tucker compression by the sequential multilinear Nyström algorithm.

:func:`tucker` compresses an array, a stream, a file or a Dask array. :class:`Sketch` takes
weighted updates of every kind. Results can be computed with, and :func:`add` and
:func:`multiply` round their sums and products as they go. :func:`pack` stores an array in few bytes with a guaranteed
error, and :func:`encode` does so in memory. :class:`Codec` is the same for zarr-python.
Files are those of the ``smln`` command.
"""

from typing import TYPE_CHECKING, Any

from . import _native
from ._compress import load, tucker
from ._factors import Normalization
from ._packing import Packed, decode, encode, pack
from ._result import ToleranceError, Tucker
from ._rounding import add, multiply
from ._sketch import Sketch
from ._sources import Entries

if TYPE_CHECKING:
    from ._zarr import Codec as Codec

# Codec is left out, since it needs zarr.
__all__ = [
    "Entries",
    "Normalization",
    "Packed",
    "Sketch",
    "ToleranceError",
    "Tucker",
    "add",
    "decode",
    "encode",
    "load",
    "multiply",
    "pack",
    "tucker",
]
__version__: str = _native.VERSION


def __getattr__(name: str) -> Any:
    if name != "Codec":
        raise AttributeError(f"module 'smln' has no attribute {name!r}")
    from ._zarr import Codec

    return Codec
