"""One-pass Tucker compression by the sequential multilinear Nyström algorithm.

:func:`tucker` compresses an array, a stream, a file or a Dask array. :class:`Sketch` takes
weighted updates of every kind. :func:`pack` stores an array in few bytes with a guaranteed
error, and :func:`encode` does so in memory. Files are those of the ``smln`` command.
"""

from . import _native
from ._compress import load, tucker
from ._packing import Packed, decode, encode, pack
from ._result import Normalization, ToleranceError, Tucker
from ._sketch import Sketch
from ._sources import Entries

__all__ = [
    "Entries",
    "Normalization",
    "Packed",
    "Sketch",
    "ToleranceError",
    "Tucker",
    "decode",
    "encode",
    "load",
    "pack",
    "tucker",
]
__version__: str = _native.VERSION
