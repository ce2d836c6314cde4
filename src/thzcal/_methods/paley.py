"""Nearly orthogonal arrays over a field of q = p^m members, p odd, after Paley's matrices.

They serve counts of elements and states that are no powers of two. With S symbols, where S divides
q - 1, element n has in reading k of block i the symbol

    (k + log(i - n)) mod S,        with log 0 taken as 0,

and in one more block the symbol k. Harmonic t of the blocks is then the convolution, over the
field, of the elements' harmonics t with exp(2 pi j t log(x) / S). That kernel's transform is one
plus a Gauss sum, whose magnitude is sqrt(q). So Fourier transforms invert the plan, and its noise
is within about 2 / q of an orthogonal one's.

A member of the field is m digits modulo p, and a table over the field has the shape (p,) * m.
"""

from functools import cache
from itertools import product
from math import isqrt

import numpy as np

from thzcal._base.arrays import Complexes, Indices, power


def as_odd_prime_power(size: int) -> tuple[int, int] | None:
    """p and m, if size = p^m."""
    if size < 3 or size % 2 == 0:
        return None
    prime = next((p for p in range(3, isqrt(size) + 1, 2) if size % p == 0), size)
    degree = round(np.log(size) / np.log(prime))
    return (prime, degree) if prime**degree == size else None


@cache
def logarithms(prime: int, degree: int) -> Indices:
    """To the base x, modulo the first polynomial for which the powers of x fill the field."""
    size, one = prime**degree, (1, *[0] * (degree - 1))
    for x_to_the_degree in product(range(prime), repeat=degree):
        member, exponents = one, dict[tuple[int, ...], int]()
        while member not in exponents and any(member):
            exponents[member] = len(exponents)
            shifted = zip((0, *member[:-1]), x_to_the_degree, strict=True)
            member = tuple((digit + member[-1] * carried) % prime for digit, carried in shifted)
        if len(exponents) == size - 1 and member == one:
            break
    table = np.zeros((prime,) * degree, np.int64)
    table[tuple(np.transpose(list(exponents)))] = list(exponents.values())
    return table


def shifts(logs: Indices, block: int, elements: int) -> Indices:
    """log(i - n) for each element."""
    if block == logs.size:
        return np.zeros(elements, np.int64)
    pairs = zip(
        np.unravel_index(block, logs.shape),
        np.unravel_index(np.arange(elements), logs.shape),
        strict=True,
    )
    return np.asarray(logs[tuple(i - n for i, n in pairs)])  # a negative index wraps, as wanted


def responses(logs: Indices, readings: Complexes, elements: int) -> Complexes:
    """By symbol and less their means (N, S, C), from readings (q + 1, S, C).

    The elements' sum is the one mode that the kernel passes weakly, with a gain of 1. The last
    block reads it with a gain of sqrt(q), and least squares weighs the two.
    """
    size, symbols = logs.size, readings.shape[1]
    harmonics = np.fft.fft(readings, axis=1)
    harmonics[:, 0] = 0
    modes = _over_field(logs, harmonics[:size])
    total = (modes[0] + size * harmonics[size]) / (size + 1)
    modes /= _kernel(logs, symbols)[..., None]
    modes[0] = total
    return np.fft.ifft(_over_field(logs, modes, inverse=True)[:elements], axis=1)


def readings(logs: Indices, by_symbol: Complexes) -> Complexes:
    """(q + 1, S, C), less their mean, for responses (N, S, C)."""
    elements, symbols, columns = by_symbol.shape
    harmonics = np.zeros((logs.size, symbols, columns), complex)
    harmonics[:elements, 1:] = np.fft.fft(by_symbol, axis=1)[:, 1:]
    modes = _over_field(logs, harmonics) * _kernel(logs, symbols)[..., None]
    blocks = np.concatenate([_over_field(logs, modes, inverse=True), modes[:1]])
    return np.fft.ifft(blocks, axis=1)


def noise_factor(logs: Indices, symbols: int) -> float:
    """The variance of a response, over that which q + 1 orthogonal blocks would leave."""
    variance = 1 / power(_kernel(logs, symbols)[:, 1:])
    variance[0] = 1 / (logs.size + 1)
    return float(variance.mean() * (logs.size + 1))


def _kernel(logs: Indices, symbols: int) -> Complexes:
    """Its transform (q, S). Harmonic 0 is never used, and is given ones."""
    turns = np.outer(logs.ravel(), np.arange(symbols)) % symbols / symbols
    kernel = _over_field(logs, np.exp(2j * np.pi * turns))
    kernel[:, 0] = 1
    return kernel


def _over_field(logs: Indices, values: Complexes, inverse: bool = False) -> Complexes:
    """The Fourier transform along the first axis, whose index is a member of the field."""
    transform = np.fft.ifftn if inverse else np.fft.fftn
    grid = values.reshape(*logs.shape, *values.shape[1:])
    return transform(grid, axes=range(logs.ndim)).reshape(values.shape)
