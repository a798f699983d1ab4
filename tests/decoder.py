"""A slow decoder that follows docs/codec.md and shares nothing with the real one."""

import math
import struct
import zlib
from collections import defaultdict

import numpy as np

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


class Table:
    def __init__(self, mean):
        tail, self.counts, self.batch, self.left = 256 * (16 + 2**17 // mean), [], 0, 0
        for token in range(16):
            beyond = tail * mean // (2**16 + mean) if token < 15 else 0
            self.counts.append(tail - beyond + (64 >> token))
            tail = beyond

    def size(self, stream):
        if not self.left:
            total = sum(self.counts)
            self.slots = [1 + (count * (((2**15 - 16) << 32) // total) >> 32) for count in self.counts]
            self.slots[0] += 2**15 - sum(self.slots)
            self.counts = [count >> (total > 2**22) for count in self.counts]
            self.left = self.batch = min(self.batch + 2, 256)
        token = stream.symbol(self.slots)
        self.counts[token] += 256
        self.left -= 1
        length = 0
        while token == 15 and stream.bits(1):
            length += 1
        return token + 2**length - 1 + stream.bits(length)


def bits_of(value):
    return int(F(value).view("i4"))


def read_scales(fields, shape):
    shifts, stream, bits, scales = fields.varints(len(shape)), Stream(fields), defaultdict(Bit), []
    for length, shift in zip(shape, shifts, strict=True):
        logs, change = [0], 0
        for _ in range(math.ceil(length / 2**shift)):
            after, ones = np.sign(change), 0
            while ones < 10 and bits[after, ones].read(stream):
                ones += 1
            change = ones and (2 ** (ones - 1) + stream.bits(ones - 1)) * (1 - 2 * bits[after, "sign"].read(stream))
            logs.append(min(max(logs[-1] + change, -48), 120))
        scales.append(np.repeat(logs[1:], 2**shift)[:length])
    stream.finish()
    return scales


class Part:
    def __init__(self, fields):
        means = [(9 + 2 * (c % 4)) << (c // 4 + 3) for c in range(48)]
        self.stream, self.tables = Stream(fields), [Table(mean) for mean in [*means, *means[44:], 2**12]]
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


def read_transformed(fields, dtype):
    planes, shape = fields.varint(), fields.varints(fields.varint())
    specials = [(fields.value(dtype), fields.float()) for _ in range(fields.varint())]
    kinds = read_mask(fields, shape, len(specials)) if fields.byte() else np.zeros(shape, int)
    work, last = (PRECISIONS[fields.byte()] for _ in range(2))
    centre, unit, least, greatest, correction = (last(fields.float()) for _ in range(5))
    block = fields.block()
    tensor = read_coefficients(Fields(block), shape, work, [0] * len(shape))[0] if block else np.zeros(shape)

    def settle(v):
        v = np.where(v > least, v, least)
        v = np.where(v < greatest, v, greatest)
        return (v.round() if dtype.kind != "f" else v.astype(F) if dtype.itemsize < 8 else v).astype(dtype)

    values = settle(centre + unit * tensor.astype(last))
    if correction:
        values = settle(values.astype(last) + correction * read_levels(fields, shape, work).astype(last))
    for special, substitute in specials:
        if least <= special <= greatest:
            values = np.where(values == special, dtype.type(substitute), values)
    for kind, (special, _) in enumerate(specials, 1):
        values[kinds == kind] = special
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
    values = read_transformed(body, dtype) if kind == 3 else np.frombuffer(rest, dtype)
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
