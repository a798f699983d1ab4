"""Progress on long work."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TypeAlias

Show: TypeAlias = Callable[[int, int, int | None], object]
Progress: TypeAlias = bool | Show


def _print(number: int, done: int, total: int | None) -> None:
    amount = f"{done:,} entries" if total is None else f"{done / max(total, 1):4.0%}"
    print(f"\rsmln: pass {number}, {amount}    ", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def shown(progress: Progress) -> Iterator[Show | None]:
    """The function that shows progress, if there is to be one."""
    try:
        yield _print if progress is True else progress or None
    finally:
        if progress is True:
            print(file=sys.stderr)
