"""Small arrays that between them get every kind of frame, and each way within a kind."""

import numpy as np

import decoder
from support import smooth


def with_gaps(array, *specials):
    for at, special in enumerate(specials):
        array[..., 3 * at : 3 * at + 2, 5:11] = special
    return array


def spikes():
    array = np.zeros((40, 50), "f4")
    array.flat[::97] = np.arange(21)
    return array


def walk(shape, seed=0):
    """Rough along every axis, with a deviation of 1."""
    array = np.random.default_rng(seed).normal(size=shape)
    for axis in range(array.ndim):
        array = array.cumsum(axis) if array.shape[axis] > 9 else array + array.mean(axis, keepdims=True)
    return (array - array.mean()) / array.std()


def rain(shape):
    return (9 * walk(shape)).clip(0).round(1).astype("f4")


def regions(shape):
    return np.random.default_rng(1).permutation(900).astype("u2")[(2 * walk(shape) + 9).astype(int)]


def heavy_tails(shape):
    return (np.random.default_rng(2).standard_cauchy(shape) * 9).astype("i8") ** 2


def kind_of(coded):
    return decoder.body_of(decoder.Fields(coded)).byte()


# Each with its options and its kind.
CASES = {
    "constant": (np.full((3, 4), 7, "i8"), {"tol": 0.1}, 0),
    "plain": (np.random.default_rng(0).integers(0, 256, 99, "u1"), {"max_error": 0}, 1),
    "deflated": (np.tile(np.random.default_rng(0).integers(0, 2**15, 999, "i2"), 4), {"max_error": 0}, 2),
    "learnt factors": (smooth((13, 29, 31)).astype("f4"), {"tol": 1e-3}, 3),
    "wavelets": (np.sin(np.arange(3001) ** 2 / 3e5), {"tol": 1e-9}, 3),
    "a long factor": (smooth((1031, 5)) @ smooth((5, 64), 1, 1), {"tol": 1e-7}, 3),
    "colour": ((80 * smooth((9, 21, 19, 3), 0.02)).astype("u1"), {"max_error": 4}, 3),
    "half precision": (smooth((30, 40), 0.02).astype("f2"), {"rmse": 0.01}, 3),
    "gaps": (with_gaps(smooth((5, 20, 23), 0.01), np.nan, 2.0, np.inf), {"rmse": 0.02, "fill_value": 2.0}, 3),
    "a fill value among the data": ((9 * smooth((40, 33), 0.1)).astype("i4"), {"rmse": 0.9, "fill_value": 18}, 3),
    "a fill value past the data": (
        with_gaps((9 * smooth((40, 33), 0.1)).astype("u1"), 255),
        {"rmse": 0.9, "fill_value": 255},
        3,
    ),
    "a plateau": (np.where(smooth((9, 30, 30)) > 2, smooth((9, 30, 30)) - 2, -0.0), {"rmse": 0.003}, 7),
    "a far plateau": (with_gaps(smooth((9, 30, 30), 0.01), -99), {"rmse": 0.02}, 3),
    "whole floats": ((99 * smooth((9, 30, 31), 0.02) - 200).round().astype("f4"), {"rmse": 2}, 6),
    "near rounding": ((1000 + smooth((30, 30), 0.01)).astype("f4"), {"max_error": 1e-4}, 7),
    "spikes": (spikes(), {"max_error": 0.01}, 7),
    "a long series": ((999 * walk((2100,))).astype("i2"), {"max_error": 0}, 7),
    "five axes": ((40 * walk((3, 4, 5, 7, 19))).astype("i1"), {"max_error": 1}, 7),
    "rough with gaps": (with_gaps(walk((5, 20, 37)), np.nan, -np.inf), {"max_error": 1e-3}, 7),
    "rain": (rain((6, 30, 41)), {"max_error": 0}, 7),
    "two plateaus": (walk((40, 50)).clip(-0.3, 1.1), {"max_error": 0.01}, 7),
    "regions": (regions((4, 40, 45)), {"max_error": 0}, 7),
    "heavy tails": (heavy_tails((30, 33)), {"max_error": 0}, 7),
    "signed zeros": (walk((30, 40)).round().astype("f2"), {"max_error": 0}, 7),
    "bits": ((walk((9, 20, 30)) - 9).astype("f4").astype("f8"), {"max_error": 0}, 7),
    "noise": (np.random.default_rng(0).normal(size=(30, 50)), {"max_error": 0}, 8),
    "large integers": (2**62 + (99 * walk((999,))).astype("i8"), {"tol": 0.1}, 8),
    "sizes": (with_gaps(np.exp(9 * smooth((9, 20, 31))).astype("f4"), np.nan, 0), {"max_relative_error": 0.1}, 9),
    "signs": (walk((30, 41)) * 1e-300, {"max_relative_error": 1e-7}, 9),
    "a floor": (walk((9, 20, 21)).astype("f4") ** 3, {"max_relative_error": 0.01, "max_error": 0.02}, 9),
    "counts": ((99 * walk((30, 41)) ** 3).astype("i4"), {"max_relative_error": 0.05}, 9),
}
