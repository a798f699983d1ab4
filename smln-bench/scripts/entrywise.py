"""`smln pack` with a bound on every entry, beside SZ3 and beside rounding followed by a lossless coder.

Each argument is a .npy file with no missing values. Bounds are shares of its range. The image coders get all its rows
as one picture, and take at most 16 bits. For a relative bound the peer is bit rounding, as in NetCDF, and then pcodec.
"""

from __future__ import annotations

import argparse
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sized
from functools import partial
from pathlib import Path

import hdf5plugin
import imagecodecs
import numpy as np
import pcodec

from common import Array, header, row
from storage import through_filter, with_smln

SHARES = 1e-2, 1e-3, 0.0
# A relative bound of 2⁻⁷ leaves a float this many bits of mantissa.
KEPT_BITS = 6


def is_whole(a: Array) -> bool:
    return bool((a == np.round(a)).all())


def rounded(a: Array, bound: float) -> Array:
    """Steps from the least. Whole numbers take an odd step, so that they stay whole."""
    step = 2 * math.floor(bound) + 1 if is_whole(a) else 2 * bound
    levels = np.round(a.astype(float) / step)
    return np.asarray(levels - levels.min(), np.int32)


def with_pcodec(a: Array, bound: float) -> int | None:
    values = rounded(a, bound) if bound or is_whole(a) else a
    return len(pcodec.standalone.simple_compress(values.ravel(), pcodec.ChunkConfig(compression_level=12)))


def as_picture(encode: Callable[[Array], Sized], a: Array, bound: float) -> int | None:
    levels = rounded(a, bound) if bound or is_whole(a) else None
    if levels is None or levels.max() >= 2**16:
        return None
    return len(encode(levels.reshape(-1, a.shape[-1]).astype(np.uint8 if levels.max() < 256 else np.uint16)))


def with_sz3(a: Array, bound: float) -> int | None:
    return through_filter(a, hdf5plugin.SZ3(absolute=bound)).size if bound else None


PEERS: dict[str, Callable[[Array, float], int | None]] = {
    "SZ3": with_sz3,
    "JPEG XL": partial(as_picture, partial(imagecodecs.jpegxl_encode, lossless=True, effort=7, numthreads=1)),
    "JPEG 2000": partial(as_picture, partial(imagecodecs.jpeg2k_encode, reversible=True, numthreads=1)),
    "pcodec": with_pcodec,
}


def bit_rounded(a: Array) -> int:
    dropped = 23 - KEPT_BITS
    kept = (np.ascontiguousarray(a, np.float32).view(np.uint32) + np.uint32(1 << (dropped - 1))) >> dropped
    return len(pcodec.standalone.simple_compress(kept.ravel(), pcodec.ChunkConfig(compression_level=12)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arrays", nargs="+", metavar="FILE.npy")
    paths = parser.parse_args().arrays

    # For each peer, its seconds and ours on the cases that it takes.
    seconds: dict[str, Array] = defaultdict(lambda: np.zeros(2))
    header("Array", "Bound", "smln, bytes", *PEERS)
    for path in paths:
        a = np.load(path)
        for share in SHARES:
            bound = share * (float(a.max()) - float(a.min()))
            ours = with_smln(path, "--max-error", bound)
            cells = []
            for name, peer in PEERS.items():
                started = time.process_time()
                size = peer(a, bound)
                seconds[name] += (time.process_time() - started, ours.pack_seconds) if size else 0
                cells.append(f"{size / ours.size:.2f}" if size else "")
            row(Path(path).stem, f"{share:g}", f"{ours.size:,}", *cells)

    header("Array, within 2⁻⁷ of each entry", "smln, bytes", "Bit rounding and pcodec")
    for path in paths:
        size = with_smln(path, "--max-relative-error", 2.0 ** -(KEPT_BITS + 1)).size
        row(Path(path).stem, f"{size:,}", f"{bit_rounded(np.load(path)) / size:.2f}")

    header("Peer", "Its processor seconds", "Those of smln on the same cases")
    for name, (theirs, own) in seconds.items():
        row(name, f"{theirs:.1f}", f"{own:.1f}")


if __name__ == "__main__":
    main()
