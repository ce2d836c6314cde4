"""The Walsh-Hadamard transform, and the arithmetic of GF(2^m) that coded plans rest on.

A member of the field is a polynomial over GF(2), held as the bits of an integer. Sums are XOR.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import hadamard

from thzcal._base.arrays import Complexes, Indices, Reals, batches

_MOST_BITS_A_PASS = 4  # empirical: within the cache, small products are the quickest
_NUMBERS_AT_ONCE = 200_000  # they stay in the processor's cache


def walsh(values: Complexes, *axes: int, scale: float = 1.0, in_place: bool = False) -> Complexes:
    """out[t] = scale sum_k (-1)^parity(t & k) values[k], along axes whose lengths are 2^m.

    It goes a piece at a time: fresh memory would cost as much as the arithmetic.
    """
    values = np.array(values, order="C", copy=None if in_place else True)
    for axis in axes:
        length = values.shape[axis]
        stack = values.view(values.real.dtype).reshape(math.prod(values.shape[:axis]), length, -1)
        for some in batches(len(stack), stack[0].size, _NUMBERS_AT_ONCE):
            for columns in batches(stack.shape[2], length, _NUMBERS_AT_ONCE):
                stack[some, :, columns] = _transformed(stack[some, :, columns], scale)
        scale = 1.0
    return values


def _transformed(stack: Reals, scale: float) -> Reals:
    """Along the middle of three axes. The matrix is a Kronecker product of smaller ones, and each
    pass applies one of those."""
    shape = before, left, _ = stack.shape
    for passes_left in range(max(math.ceil(math.log2(left) / _MOST_BITS_A_PASS), 1), 0, -1):
        radix = 1 << math.ceil(math.log2(left) / passes_left)
        matrix = (scale * _hadamard(radix)).astype(stack.dtype)
        stack = matrix @ stack.reshape(before, radix, -1)
        before, left, scale = before * radix, left // radix, 1.0
    return stack.reshape(shape)


@cache
def _hadamard(size: int) -> Reals:
    return np.asarray(hadamard(size, float))


def field_masks(elements: int, bits: int, field_size: int) -> Indices:
    """n x^b (elements, bits), modulo the first irreducible polynomial of the field's degree."""
    modulus = next(p for p in range(field_size + 1, 2 * field_size, 2) if irreducible(p))
    masks = [np.arange(elements)]
    for _ in range(bits - 1):
        doubled = masks[-1] << 1
        masks.append(np.where(doubled & field_size, doubled ^ modulus, doubled))
    return np.stack(masks, 1)


def irreducible(polynomial: int) -> bool:
    """By long division by every polynomial of up to half its degree."""
    half_degree = (polynomial.bit_length() - 1) // 2
    for divisor in range(2, 2 ** (half_degree + 1)):
        remainder = polynomial
        while remainder.bit_length() >= divisor.bit_length():
            remainder ^= divisor << (remainder.bit_length() - divisor.bit_length())
        if not remainder:
            return False
    return True
