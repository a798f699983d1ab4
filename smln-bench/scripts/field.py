"""Draws one step of a variable, what a packed store gives back for it, and their difference.

Usage: field.py DATA.nc STORE.zarr VARIABLE PICTURE.png
"""

from __future__ import annotations

import sys

import xarray
from matplotlib.figure import Figure


def main(data: str, store: str, name: str, picture: str) -> None:
    original, packed = (opened[name][0] for opened in (xarray.open_dataset(data), xarray.open_zarr(store)))
    figure = Figure(figsize=(11, 2.7), layout="constrained")
    panels = {"Original": original, "From the store": packed, "Difference": packed - original}
    for axes, (title, field) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        mesh = axes.pcolormesh(
            field[field.dims[1]], field[field.dims[0]], field, cmap="RdBu_r" if title == "Difference" else None
        )
        figure.colorbar(mesh, label=original.attrs.get("units"))
        axes.set(title=title, facecolor="0.75")
    figure.savefig(picture, dpi=85, metadata={"Software": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
