"""One-pass Tucker compression by the sequential multilinear Nyström algorithm.

:func:`tucker` compresses an array, a stream, a file or a Dask array. :class:`Sketch` takes
weighted updates of every kind. Files are those of the ``smln`` command.
"""

from . import _native
from ._compress import load, tucker
from ._result import Normalization, ToleranceError, Tucker
from ._sketch import Sketch
from ._sources import Entries

__all__ = ["Entries", "Normalization", "Sketch", "ToleranceError", "Tucker", "load", "tucker"]
__version__: str = _native.VERSION
