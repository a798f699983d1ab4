"""The labels of any array. xarray is imported only for its own."""

from __future__ import annotations

from typing import Any

from . import _sources


def labels_of(x: Any) -> list[tuple[str, bytes]] | None:
    """The members of a file that hold an xarray array's coordinates and attributes."""
    if not _sources.is_xarray(x) or not hasattr(x, "coords"):
        return None
    from ._from_xarray import members

    return members(x)
