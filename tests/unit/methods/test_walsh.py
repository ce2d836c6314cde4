import numpy as np
import pytest
from scipy.linalg import hadamard

from made_up_readings import complex_noise
from thzcal._methods.walsh import field_masks, irreducible, walsh


def test_the_transform_is_scipys_matrix():
    values = complex_noise(np.random.default_rng(0), 128, 4, 3)
    expected = np.einsum("ij,kl,jlc->ikc", hadamard(128), hadamard(4), values)
    assert np.allclose(walsh(values, 0, 1, scale=0.25), expected / 4)
    assert np.allclose(walsh(values, 1), hadamard(4) @ values)


def test_irreducible_polynomials_are_as_many_as_gauss_counted():
    counts = [sum(map(irreducible, range(2**degree, 2 ** (degree + 1)))) for degree in range(1, 9)]
    assert counts == [2, 1, 2, 3, 6, 9, 18, 30]


@pytest.mark.parametrize("size", [4, 16, 256])
def test_multiplying_by_anything_but_zero_permutes_the_field(size):
    bits = size.bit_length() - 1
    masks = field_masks(size, bits, size)
    for factor in range(1, size):
        products = np.bitwise_xor.reduce(masks * (factor >> np.arange(bits) & 1), axis=1)
        assert sorted(products) == list(range(size))


def test_it_is_the_same_in_pieces_and_in_place(monkeypatch):
    values = np.random.default_rng(1).standard_normal((3, 128, 10)).view(complex)
    expected = hadamard(128) @ values
    monkeypatch.setattr("thzcal._methods.walsh._NUMBERS_AT_ONCE", 50)
    assert np.allclose(walsh(values, 1), expected)
    assert not np.allclose(values, expected)
    assert walsh(values, 1, in_place=True) is values
    assert np.allclose(values, expected)


def test_an_axis_of_one_is_scaled_too():
    assert walsh(np.full((1, 2), 4 + 8j), 0, scale=0.25).tolist() == [[1 + 2j, 1 + 2j]]
