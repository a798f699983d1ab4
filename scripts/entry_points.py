"""Declares the package's entry points beside its sources, so that zarr and xarray find them without an install."""

from __future__ import annotations

import re
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent / "smln-py"


def main() -> None:
    declared = re.findall(r'\[project\.entry-points\."(.+)"\]\n(.+) = "(.+)"', (PACKAGE / "pyproject.toml").read_text())
    folder = PACKAGE / "python/smln-0.dist-info"
    folder.mkdir(exist_ok=True)
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: smln\nVersion: 0\n")
    (folder / "entry_points.txt").write_text(
        "".join(f"[{group}]\n{name} = {target}\n" for group, name, target in declared)
    )


if __name__ == "__main__":
    main()
