"""How a result shows itself, in a terminal and in a notebook. `facts` are those that the extension module gives."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import Any

_DTYPES = {"f32": "float32", "f64": "float64"}


def _error(facts: dict[str, Any], separator: str, equals: str) -> str:
    for kind in ("exact", "estimated"):
        if (error := facts["report"][f"{kind}_error"]) is not None:
            return f", {kind}{separator}error{equals}{error:.3g}"
    return ""


def as_text(facts: dict[str, Any]) -> str:
    sizes = f"shape={tuple(facts['shape'])}, ranks={tuple(facts['ranks'])}"
    return f"Tucker({sizes}, dtype={_DTYPES[facts['precision']]}{_error(facts, '_', '=')})"


def _row(label: str, cells: Iterable[object]) -> str:
    data = "".join(f"<td>{html.escape(str(cell))}</td>" for cell in cells)
    return f"<tr><th>{label}</th>{data}</tr>"


def as_html(facts: dict[str, Any]) -> str:
    source = facts["report"]["source"]
    title = f"Tucker form of {source['variable']}" if source["variable"] else "Tucker form"
    size = f"{_DTYPES[facts['precision']]}, {facts['compression_ratio']:.3g} times fewer numbers"
    names = source["axis_names"] or range(len(facts["shape"]))
    rows = _row("axis", names) + _row("length", facts["shape"]) + _row("rank", facts["ranks"])
    return f"<table><caption>{html.escape(title)}: {size}{_error(facts, ' ', ' ')}</caption>{rows}</table>"
