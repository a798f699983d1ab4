"""A slow decoder that follows docs/codec.md and shares nothing with the real one."""

import math
import struct
import zlib
from collections import defaultdict

import numpy as np
import pcodec

F = np.float32
PRECISIONS = {4: np.float32, 8: np.float64}


class Fields:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, count):
        self.at += count
        assert self.at <= len(self.data)
        return self.data[self.at - count : self.at]

    def byte(self):
        return self.take(1)[0]

    def varint(self):
        byte = self.byte()
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def varints(self, count):
        return [self.varint() for _ in range(count)]

    def float(self):
        return struct.unpack("<d", self.varint().to_bytes(8, "big"))[0]

    def block(self):
        return self.take(self.varint())

    def value(self, dtype):
        return np.frombuffer(self.take(dtype.itemsize), dtype)[0]


class Stream:
    def __init__(self, fields):
        self.x = fields.varint()
        self.words = np.frombuffer(fields.take(4 * fields.varint()), "<u4").tolist()[::-1]
        self.plain = int.from_bytes(fields.block(), "little")

    def bits(self, count):
        self.plain, value = divmod(self.plain, 1 << count)
        return value

    def symbol(self, frequencies):
        self.x, slot = divmod(self.x, 2**15)
        symbol = 0
        while slot >= frequencies[symbol]:
            slot, symbol = slot - frequencies[symbol], symbol + 1
        self.x = frequencies[symbol] * self.x + slot
        if self.x < 2**31 and self.words:
            self.x = self.x << 32 | self.words.pop()
        return symbol

    def golomb(self):
        length = 0
        while self.bits(1):
            length += 1
        return 2**length - 1 + self.bits(length)

    def signed(self, size):
        return -size if size and self.bits(1) else size

    def finish(self):
        assert (self.x, self.words, self.plain) == (0, [], 0)


class Bit:
    def __init__(self, chance=2**29, count=2):
        self.chance, self.count = chance, count

    def read(self, stream):
        ones = min(max(self.chance >> 15, 1), 2**15 - 1)
        bit = stream.symbol([2**15 - ones, ones])
        self.chance += (bit * 2**30 - self.chance) >> (self.count.bit_length() - 1)
        self.count = min(self.count + 1, 1024)
        return bit


class Number:
    def __init__(self, most):
        self.most, self.bits = most, defaultdict(Bit)

    def size(self, stream):
        ones = 0
        while ones < self.most and self.bits[ones].read(stream):
            ones += 1
        return ones and 2 ** (ones - 1) + stream.bits(ones - 1)

    def read(self, stream):
        size = self.size(stream)
        return -size if size and self.bits["sign"].read(stream) else size


class Table:
    def __init__(self, counts):
        self.counts, self.batch, self.left = counts, 0, 0

    def token(self, stream):
        if not self.left:
            total = sum(self.counts)
            self.slots = [1 + (count * (((2**15 - len(self.counts)) << 32) // total) >> 32) for count in self.counts]
            self.slots[0] += 2**15 - sum(self.slots)
            self.counts = [count >> (total > 2**22) for count in self.counts]
            self.left = self.batch = min(self.batch + 2, 256)
        token = stream.symbol(self.slots)
        self.counts[token] += 256
        self.left -= 1
        return token

    def size(self, stream):
        token = self.token(stream)
        return token + (token == 15 and stream.golomb())


def table_of_mean(mean):
    tail, counts = 256 * (16 + 2**17 // mean), []
    for token in range(16):
        beyond = tail * mean // (2**16 + mean) if token < 15 else 0
        counts.append(tail - beyond + (64 >> token))
        tail = beyond
    return Table(counts)


def bits_of(value):
    return int(F(value).view("i4"))


def read_scales(fields, shape):
    shifts, stream, scales = fields.varints(len(shape)), Stream(fields), []
    numbers = defaultdict(lambda: Number(10))
    for length, shift in zip(shape, shifts, strict=True):
        logs, change = [0], 0
        for _ in range(math.ceil(length / 2**shift)):
            change = numbers[np.sign(change)].read(stream)
            logs.append(min(max(logs[-1] + change, -48), 120))
        scales.append(np.repeat(logs[1:], 2**shift)[:length])
    stream.finish()
    return scales


class Part:
    def __init__(self, fields):
        means = [(9 + 2 * (c % 4)) << (c // 4 + 3) for c in range(48)]
        self.stream, self.tables = Stream(fields), [table_of_mean(mean) for mean in [*means, *means[44:], 2**12]]
        self.quiet = [Bit((5 + 2 * (q % 2)) << (q // 2 + 14), 32) for q in range(28)]

    def entry(self, expected):
        c = min(max((bits_of(expected) >> 21) - 468, 0), 276)
        shift = max(c // 4 - 11, 0)
        high = self.tables[c if c < 48 else 48 + c % 4].size(self.stream)
        return self.stream.signed((high << shift) + self.stream.bits(shift))

    def line(self, expected, length):
        eight = expected[:8] + expected[8:]
        four = eight[:4] + eight[4:]
        total = (four[0] + four[2]) + (four[1] + four[3])
        if total >= 0.75:
            return [self.entry(size) for size in expected[:length]]
        if not self.quiet[min(max((bits_of(total) >> 22) - 226, 0), 27)].read(self.stream):
            return [0] * length
        slots = [64 + int(size * (F(31680) / total)) for size in expected[: length - 1]]
        place = self.stream.symbol([*slots, 2**15 - sum(slots)])
        first = self.stream.signed(1 + self.tables[52].size(self.stream))
        return [0] * place + [first] + [self.entry(size + F(1 / 32)) for size in expected[place + 1 : length]]


def read_levels(fields, shape, dtype, shortening=False):
    *outer_scales, column_scales = read_scales(fields, shape)
    levels, indices, width = np.zeros(shape, dtype), np.ndindex(*shape[:-1]), -(-shape[-1] // 16) * 16
    for rows in fields.varints(fields.varint()):
        part, pairs = Part(fields), defaultdict(lambda: np.zeros((2, width), F))
        for _, index in zip(range(rows), indices, strict=False):
            length, axes = shape[-1] - (index[0] if shortening else 0), range(len(index))[::-1]
            logs = column_scales[:length] + sum(scales[at] for scales, at in zip(outer_scales, index, strict=True))
            guess = np.pad(((logs.clip(-48, 120) + 254) << 22).astype("i4").view(F), (0, width - length))
            back = {a: pairs[a, (*index[:a], index[a] - 1, *index[a + 1 :])] for a in axes if index[a]}
            sums = sum(back.values(), np.ones((2, width), F))
            expected = guess * (sums[0] / sums[1])
            lines = [part.line(expected[at : at + 16], min(16, length - at)) for at in range(0, length, 16)]
            levels[index][:length] = [level for line in lines for level in line]

            sizes = np.pad(abs(levels[index][:length]).astype(F) + F(2**-20), (0, width - length))
            y = np.pad(np.stack([sizes, guess]) * (1 / (guess + 1)), [(0, 0), (2, 2)])
            total = y[:, 2:-2] + 0.5 * ((y[:, 1:-3] + y[:, 3:-1]) + 0.5 * (y[:, :-4] + y[:, 4:]))
            for axis in axes:
                pairs[axis, index] = total = total + 0.5 * back[axis] if axis in back else total
        part.stream.finish()
    return levels


def product(matrix, fibres):
    return sum(np.multiply.outer(column, row) for column, row in zip(matrix.T, fibres, strict=True))


def cosine(s, m):
    s = min(s, 4 * m - s)
    angle, value = math.pi * (2 * m - s if s > m else s) / (2 * m), 1
    for k in range(12, 0, -1):
        value = 1 - value * (angle * angle) / (2 * k * (2 * k - 1))
    return -value if s > m else value


def read_factor(fields, n, kept, columns):
    directions, factor = read_levels(fields, (kept, n), float, shortening=True), np.eye(n, columns)
    for j in range(kept)[::-1]:
        mirror = directions[j, : n - j] / max(math.sqrt(np.cumsum(directions[j] ** 2)[-1]), 1)
        mirror[0] += -1 if mirror[0] < 0 else 1
        mirror *= math.sqrt(2) / math.sqrt(np.cumsum(mirror**2)[-1])
        factor[j, j] = -np.sign(mirror[0])
        factor[j:, j:] -= np.outer(mirror, product(mirror[None], factor[j:, j:]))
    count, blocks = math.ceil(n / 512), []
    for block in range(count):
        m = len(factor[block::count])
        cosines = np.array([cosine(s, m) for s in range(4 * m)])
        matrix = math.sqrt(2 / m) * cosines[np.outer(2 * np.arange(m) + 1, np.arange(m)) % (4 * m)]
        matrix[:, 0] = math.sqrt(1 / m)
        blocks.append(product(matrix, factor[block::count]))
    return np.concatenate(blocks)


def inverse_wavelet(x):
    if len(x) < 12:
        return x
    half = (len(x) + 1) // 2
    even, odd = inverse_wavelet(x[:half]) * (1 / 1.149604398), x[half:] * 1.149604398
    i, j = np.arange(len(even)), np.arange(len(odd))
    for to_even, to_odd in (-0.443506852, -0.882911076), (0.052980119, 1.586134342):
        even = even + to_even * (odd.take(i - 1, 0, mode="clip") + odd.take(i, 0, mode="clip"))
        odd = odd + to_odd * (even[j] + even.take(j + 1, 0, mode="clip"))
    x = np.empty_like(x)
    x[::2], x[1::2] = even, odd
    return x


def padded(x, length):
    return np.pad(x, [(0, length - len(x))] + [(0, 0)] * (x.ndim - 1))


def read_coefficients(fields, shape, work, ranks):
    """The tensor, in which an axis with a rank is not expanded, and the factors."""
    step, offset, order = fields.float(), fields.value(np.dtype("i1")), fields.varints(len(shape))
    core_shape, bases, factors = [], [], {}
    for axis, n in enumerate(shape):
        core_shape.append(fields.varint())
        bases.append(fields.byte())
        if bases[-1] == 2:
            factors[axis] = read_factor(fields, n, core_shape[-1], ranks[axis] or core_shape[-1]).astype(work)
    levels = read_levels(fields, core_shape, work)
    tensor = (levels + np.sign(levels) * work(int(offset) / 256)) * work(step)
    for axis in order:
        x = np.moveaxis(tensor, axis, 0)
        if ranks[axis] or bases[axis] == 0:
            x = padded(x, ranks[axis] or shape[axis])
        else:
            x = inverse_wavelet(padded(x, shape[axis])) if bases[axis] == 1 else product(factors[axis], x)
        tensor = np.moveaxis(x, 0, axis)
    return tensor, factors


def read_mask(fields, shape, specials):
    stream, bits, kinds, repeats, last = Stream(fields), defaultdict(Bit), np.zeros(shape, int), 0, 0
    for index in np.ndindex(*shape[:-1]):
        row, empty = kinds[index], np.zeros(shape[-1], int)
        back = [kinds[(*index[:a], at - 1, *index[a + 1 :])] if at else None for a, at in enumerate(index)]
        earlier = next((other for other in back if other is not None), empty)
        above = back[-1] if index and index[-1] else empty
        if repeats := bits["row", repeats].read(stream):
            row[:] = earlier
            continue
        for i in range(len(row)):
            around = [(row, -2), (row, -1), *((above, d) for d in range(-1, 3)), *((earlier, d) for d in range(-1, 2))]
            row[i] = bits[tuple(0 <= i + d < len(row) and other[i + d] > 0 for other, d in around)].read(stream)
            while 0 < row[i] < specials and bits["kind", last, row[i]].read(stream):
                row[i] += 1
            last = row[i] or last
    stream.finish()
    return kinds


def read_specials(fields, dtype):
    return [(fields.value(dtype), fields.float()) for _ in range(fields.varint())]


class Finish:
    def __init__(self, fields, dtype, precision, is_whole, specials):
        self.dtype, self.precision, self.is_whole, self.specials = dtype, precision, is_whole, specials
        self.centre, self.unit, self.least, self.greatest, self.correction = (
            precision(fields.float()) for _ in range(5)
        )

    def settle(self, v):
        v = np.where(v > self.least, v, self.least)
        v = np.where(v < self.greatest, v, self.greatest)
        v = v.round() + 0 if self.is_whole or self.dtype.kind != "f" else v
        return (v.astype(F) if self.dtype == np.float16 else v).astype(self.dtype)

    def approximate(self, tensor):
        return self.settle(self.centre + self.unit * tensor.astype(self.precision))

    def substitute(self, values):
        for special, substitute in self.specials:
            if self.least <= special <= self.greatest:
                values = np.where(values == special, self.dtype.type(substitute), values)
        return values


def read_transformed(fields, dtype, shape, specials, is_whole):
    work, last = (PRECISIONS[fields.byte()] for _ in range(2))
    finish, block = Finish(fields, dtype, last, is_whole, specials), fields.block()
    tensor = read_coefficients(Fields(block), shape, work, [0] * len(shape))[0] if block else np.zeros(shape)
    values = finish.approximate(tensor)
    if finish.correction:
        values = finish.settle(values.astype(last) + finish.correction * read_levels(fields, shape, work).astype(last))
    return finish.substitute(values)


EARLIER_ROWS = [
    ((1,), range(-2, 3)),
    ((2,), range(-1, 2)),
    ((0, 1), range(-1, 2)),
    ((1, 1), range(-1, 2)),
    ((-1, 1), range(-1, 2)),
    ((0, 2), range(-1, 1)),
    ((1, 2), [0]),
    ((0, 3), [0]),
    ((0, 0, 1), range(-1, 2)),
    ((1, 0, 1), range(-1, 1)),
    ((0, 1, 1), [0]),
    ((0, 0, 2), [0]),
    ((0, 0, 0, 1), range(-1, 1)),
]
SIZES = [((1,), 0), ((1,), -1), ((1,), 1), ((1,), -2), ((1,), 2), ((2,), 0), ((2,), -1), ((2,), 1)]
SIZES += [((0, 1), 0), ((0, 1), -1), ((0, 1), 1), ((-1, 1), 0)]
SIZE_WEIGHTS = [64, 36, 36, 21, 21, 36, 21, 21], [48, 27, 27, 16, 16, 26, 16, 16, 28, 12, 12, 12]


def token_start(token):
    return token if token < 16 else (2 + token % 2) << (token - 16) // 2 + 3


def wide_table(number):
    c = number - 2 * (number >= 14)
    scale, tails = 4 * (20 + ((5 + 2 * (c % 2)) << c // 2)), []
    for token in range(32):
        tail = 2**24
        for _ in range(5):
            tail = tail * scale // (scale + 64 * token_start(token))
        tails.append(tail >> 12)
    return Table([1 + tail - beyond for tail, beyond in zip(tails, [*tails[1:], 0], strict=True)])


def earlier_row(index, outer, steps):
    """Its index, or None for the row that stands above the first."""
    other = list(index)
    for axis, step in zip(range(len(index))[::-1], steps, strict=False):
        other[axis] = min(max(index[axis] - step, 0), outer[axis] - 1)
    if other < list(index):
        return tuple(other)
    axes = [axis for axis, at in enumerate(index) if at]
    return (*index[: axes[-1]], index[axes[-1]] - 1, *index[axes[-1] + 1 :]) if axes else None


class PredictedPart:
    def __init__(self, fields, shape, lowest, highest):
        self.stream, self.shape, self.lowest, self.highest = Stream(fields), shape, lowest, highest
        self.neighbours = [(steps, d) for steps, columns in EARLIER_ROWS if len(steps) < len(shape) for d in columns]
        self.shift, self.constant, self.steps = 0, 0, [0] * (4 + len(self.neighbours))
        self.constants, self.changes, self.bits, self.tables = Number(62), Number(42), defaultdict(Bit), {}
        self.levels, self.sizes = np.zeros(shape), np.zeros(shape, F)

    def read_weights(self):
        shift, self.constant = self.stream.bits(5), self.constants.read(self.stream)
        for at, steps in enumerate(self.steps):
            before = min(max((steps << shift) >> self.shift, -(2**40)), 2**40)
            self.steps[at] = min(max(before + self.changes.read(self.stream), -(2**40)), 2**40)
        self.shift = shift

    def weights(self):
        nearest = 2**self.shift + self.steps[0] - sum(self.steps[1:])
        return [steps / 2**self.shift for steps in [nearest, *self.steps[1:]]]

    def number(self, variant, c):
        key = variant, c if c < 14 else 14 + c % 2
        if key not in self.tables:
            self.tables[key] = wide_table(key[1])
        token, shift = self.tables[key].token(self.stream), max(c - 12, 0) // 2
        rest = 0 if token < 16 else self.stream.bits((token - 16) // 2 + 3) if token < 31 else self.stream.golomb()
        return (token_start(token) + rest << shift) + self.stream.bits(shift)

    def candidate(self, nearest, left, second, corner, above, right, before_left, before, before_above):
        is_still, goes_on = left == before_left and above == before_above, above == right
        if left == above == corner:
            return left, (0, goes_on, before == left, is_still)
        if is_still:
            return before, (1, before in (left, above))
        if left == corner:
            return above, (2, goes_on)
        if above == corner:
            return left, (3, left == second)
        if left == above:
            return left, (4, goes_on)
        return (self.lowest, 5) if self.lowest in (left, above, right) else (nearest, 6)

    def level(self, prediction, expected, around):
        nearest, c = round(prediction), min(max((bits_of(expected) >> 22) - 244, 0), 112)
        side = -1 if prediction < nearest else 1

        def in_turns(number):
            return nearest + side * ((number + 1) // 2 if number % 2 else -(number // 2))

        def distance(level):
            return min(max(((bits_of(abs(level - prediction)) - bits_of(expected + F(1 / 16))) >> 23) + 3, 0), 5)

        if around is None:
            return in_turns(self.number("rough", c))
        candidate, pattern = self.candidate(nearest, *around)
        is_end = candidate in (self.lowest, self.highest)
        if self.bits[pattern, is_end, distance(candidate), min(c // 2, 15)].read(self.stream):
            return candidate
        left, _, _, above, right, _, before, _ = around
        others = [pair for pair in enumerate([above, left, right, before]) if abs(pair[1] - candidate) > 0]
        if others and abs(others[0][1] - prediction) > 2.5:
            which, runner_up = others[0]
            if self.bits["runner-up", pattern, which, distance(runner_up), min(c // 4, 7)].read(self.stream):
                return runner_up
        room = int(min(nearest - self.lowest, self.highest - nearest))
        away = int(candidate - nearest) * side
        ruled_out = abs(away) + room if abs(away) > room else 2 * abs(away) - (away > 0)
        number = self.number((min(ruled_out, 2), c < 10 and abs(prediction - nearest) > 0.25, F(room) < expected), c)
        number += number >= ruled_out
        longer_side = -1 if self.highest - nearest < nearest - self.lowest else 1
        return nearest + longer_side * (number - room) if number > 2 * room else in_turns(number)

    def read_row(self, index, is_coded):
        length, has_before = self.shape[-1], len(index) > 1 and index[-2] > 0

        def row(values, steps, d, default):
            other = earlier_row(index, self.shape, steps)
            whole = np.full(length, default, values.dtype) if other is None else values[other]
            return whole.take(np.arange(length) + d, mode="clip")

        def levels(steps, d):
            return row(self.levels, steps, d, min(max(0, self.lowest), self.highest))

        earlier = np.array([levels(*neighbour) for neighbour in self.neighbours]).reshape(-1, length)
        weighted = zip(SIZES, SIZE_WEIGHTS[has_before], strict=False)
        sizes = sum(F(weight / 256) * row(self.sizes, steps, d, 0) for (steps, d), weight in weighted)
        corner, above, right = (levels((1,), d) for d in (-1, 0, 1))
        before = [levels(*at) if has_before else above * np.nan for at in [((0, 1), -1), ((0, 1), 0), ((1, 1), 0)]]
        left = [above[0]] * 4
        last = mean = row(self.sizes, (1,), 0, 0)[0]
        for i in range(length):
            if i % 1024 == 0:
                if self.bits["weights"].read(self.stream):
                    self.read_weights()
                weights = self.weights()
                sums = sum(
                    (w * x for w, x in zip(weights[4:], earlier, strict=True)), np.full(length, self.constant / 16)
                )
            if i % 16 == 0:
                line = slice(i, i + 16)
                repeats = max((above[line] == corner[line]).sum(), (above[line] == before[2][line]).sum())
                is_calm = 16 * repeats >= 6 * len(above[line]) or (above[line] == self.lowest).sum() >= 2
                shares = [24, 8, 0, 12] if not is_calm else [20, 7, 5, 12] if any(index) else [0, 30, 2, 3]
                of_earlier, of_mean, of_last, decay = np.array(shares, F) / 32
            total = sums[i]
            for at in 3, 2, 1, 0:
                total += weights[at] * left[at]
            prediction = min(max(total, self.lowest), self.highest)
            expected = of_earlier * sizes[i] + of_mean * mean + of_last * last
            around = [*left[:2], corner[i], above[i], right[i], *(levels[i] for levels in before)] if is_calm else None
            level = self.level(prediction, expected, around) if is_coded[i] else round(prediction)
            mean += decay * (last - mean)
            last = (F(abs(level - prediction)) if is_coded[i] else expected) + F(2**-20)
            left = [level, *left[:3]]
            self.levels[index][i], self.sizes[index][i] = level, last


def read_predicted_levels(fields, is_coded):
    lowest, highest, axis, count = fields.float(), fields.float(), fields.varint(), fields.varint()
    parts = []
    for coded in np.split(is_coded, [at * is_coded.shape[axis] // count for at in range(1, count)], axis):
        part = PredictedPart(fields, coded.shape, lowest, highest)
        for index in np.ndindex(*coded.shape[:-1]):
            part.read_row(index, coded[index])
        part.stream.finish()
        parts.append(part.levels)
    return np.concatenate(parts, axis).astype("i8")


def read_predicted(fields, dtype, specials, kinds):
    way = fields.byte()
    finish = Finish(fields, dtype, np.float64, way == 1, specials) if way < 2 else None
    dropped = fields.varint() if way == 2 else 0
    palette = []
    if count := fields.varint():
        stream, gaps = Stream(fields), Number(64)
        palette.append(Number(64).read(stream))
        while len(palette) < count:
            palette.append(palette[-1] + 1 + gaps.size(stream))
        stream.finish()
    keys = read_predicted_levels(fields, kinds == 0)
    keys = np.array(palette)[keys] if palette else keys
    if finish:
        return finish.substitute(finish.approximate(keys))
    bits = np.where(keys < 0, ~keys, keys).astype("u8") << dropped | (keys < 0).astype("u8") << 8 * dtype.itemsize - 1
    return bits.astype(f"u{dtype.itemsize}").view(dtype)


def power_of_two(exponent):
    exponent = exponent.clip(-1100, 1100)
    whole, power = exponent.round().astype(int), 1
    for k in range(13, 0, -1):
        power = 1 + power * ((exponent - whole) * math.log(2) * (1 / k))
    with np.errstate(over="ignore"):
        return power * np.ldexp(1.0, whole // 2) * np.ldexp(1.0, whole - whole // 2)


def read_logarithmic(fields, dtype, specials):
    """The values, and their kinds."""
    corner, slope, offset, shift = (fields.float() for _ in range(4))
    finish = Finish(fields, dtype, np.float64, fields.byte(), specials)
    signs, logarithms = (
        read_array(Fields(block[1:]), block[0]) if block else None for block in (fields.block(), fields.block())
    )
    a = abs(logarithms.astype(float))
    sizes = np.where(a < corner, slope * a, offset + power_of_two(a + shift))
    values = finish.substitute(finish.approximate(np.copysign(sizes, logarithms if signs is None else 0.5 - signs)))
    if signs is not None:
        values = np.copysign(values, 0.5 - signs).astype(dtype)
    return values, np.where(np.isin(logarithms, 4096 + np.arange(len(specials))), logarithms - 4095, 0)


def read_arranged(fields, dtype, kind):
    planes, shape, specials = fields.varint(), fields.varints(fields.varint()), read_specials(fields, dtype)
    if kind == 9:
        values, kinds = read_logarithmic(fields, dtype, specials)
    else:
        kinds = read_mask(fields, shape, len(specials)) if fields.byte() else np.zeros(shape, int)
        if kind == 7:
            values = read_predicted(fields, dtype, specials, kinds)
        else:
            values = read_transformed(fields, dtype, shape, specials, is_whole=kind == 6)
    for number, (special, _) in enumerate(specials, 1):
        values[kinds == number] = special
    values, position = values.flatten(), -1
    for _ in range(fields.varint()):
        position += 1 + fields.varint()
        values[position] = fields.value(dtype)
    return values.reshape(planes, -1).T


def body_of(fields):
    start = fields.at
    assert fields.take(5) == b"smln\1"
    body = Fields(fields.block())
    assert zlib.crc32(fields.data[start : fields.at]) == int.from_bytes(fields.take(4), "little")
    return body


def read_array(body, kind):
    dtype, shape = np.dtype(f"<{body.take(2).decode()}"), body.varints(body.varint())
    rest = body.data[body.at :]
    if kind == 2:
        rest = np.frombuffer(zlib.decompress(rest, -15), "u1").reshape(dtype.itemsize, -1).T.tobytes()
    if kind == 8:
        files = [body.block() for _ in range(math.ceil(math.prod(shape) / 2**18))]
        rest = b"".join(pcodec.standalone.simple_decompress(file).tobytes() for file in files)
    values = read_arranged(body, dtype, kind) if kind in (3, 6, 7, 9) else np.frombuffer(rest, dtype)
    return np.full(shape, values[0]) if kind == 0 else values.reshape(shape)


def decode(data):
    body = body_of(Fields(data))
    return read_array(body, body.byte())


def decode_chunk(data, chunk):
    """Writes the boxes of a chunk's frames into `chunk`."""
    fields, corner = Fields(data), [0] * chunk.ndim
    while fields.at < len(data):
        body = body_of(fields)
        if (kind := body.byte()) == 5:
            corner = body.varints(chunk.ndim)
            continue
        box = read_array(body, kind)
        chunk[tuple(slice(first, first + n) for first, n in zip(corner, box.shape, strict=True))] = box
        corner = [corner[0] + len(box)] + [0] * (chunk.ndim - 1)
    return chunk


def decode_tucker(data):
    """The core, and the factors by axis."""
    body = body_of(Fields(data))
    assert body.byte() == 4
    shape, ranks = zip(*(body.varints(2) for _ in range(body.varint())), strict=True)
    moved, unit, work = body.varint(), body.float(), PRECISIONS[body.byte()]
    core, factors = read_coefficients(body, shape, work, ranks)
    order = np.roll(range(len(shape)), -moved).tolist()
    factors = {axis: factors[stored] for axis, stored in enumerate(order) if ranks[stored]}
    return (core.astype(float) * unit).astype(work).transpose(order), factors
