"""The phases that make a polynomial, by the inverse nonlinear Fourier transform (arXiv:2505.12615).

With the reflection R = [[x, √(1 − x²)], [√(1 − x²), −x]], the polynomial is the imaginary part of the first entry of
e^{iψ₀Z}·R·e^{iψ₁Z}·R ⋯ R·e^{iψ₁Z}·R·e^{iψ₀Z}. The phases are symmetric, so only the first half is ever held.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from .polynomial import InversePolynomial

_OVERSAMPLING = 24
_STRIPPED_SINGLY = 128
_PRODUCT_ENTRIES = 2**14  # 2×2 matrices at a time, which fit the cache


@lru_cache(maxsize=8)
def phases_of(polynomial: InversePolynomial) -> np.ndarray:
    count = polynomial.order
    phases = _stripped(_fourier_pair(polynomial))[0]
    # From rotations to reflections. Alternate signs keep the rounding of π from adding up at x = ±1.
    phases[1:] += np.pi / 2 * (-1.0) ** np.arange(1, count)
    phases[0] += np.pi / 2 * ((count - 1) % 2)
    phases.flags.writeable = False
    return phases


def _fourier_pair(polynomial: InversePolynomial) -> np.ndarray:
    """The leading coefficients in z = e^{2i·arccos x} of the polynomial, and of its complement by Weiss's method."""
    degree, half = polynomial.degree, scipy.fft.next_fast_len(_OVERSAMPLING * polynomial.order + 512, real=True)
    steps = np.arange(half + 1)
    values = polynomial(np.sin(np.pi / 2 * (half - steps) / half))
    own = scipy.fft.irfft(values * np.exp(-0.5j * np.pi * (degree * steps % (4 * half)) / half))[: polynomial.order]
    # The complement has modulus √(1 − values²) and no zero in the disc, so its logarithm has no negative powers.
    logarithm = scipy.fft.irfft(np.log1p(-(values**2)))
    logarithm[0] /= 2
    logarithm[half:] = 0
    return np.stack([own, scipy.fft.irfft(np.exp(scipy.fft.rfft(logarithm)))[: polynomial.order]])


def _stripped(pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles of as many layers as `pair` has coefficients, and the 2×2 polynomial that strips them all.

    A layer rotates the pair so that the first loses its lowest term, and then multiplies the second by z.
    """
    count = pair.shape[1]
    if count <= _STRIPPED_SINGLY:
        angles, state = np.empty(count), np.zeros((2, 3, count + 1))
        state[0, 0, 0], state[1, 1, 0], state[:, 2, :count] = 1, 1, pair
        for k in range(count):
            angles[k] = angle = math.atan2(state[0, 2, k], state[1, 2, k])
            cosine, sine = math.cos(angle), math.sin(angle)
            first, second = (np.array([[cosine, -sine], [sine, cosine]]) @ state.reshape(2, -1)).reshape(state.shape)
            state[0], state[1, :, 0], state[1, :, 1:] = first, 0, second[:, :-1]
        return angles, state[:, :2]
    early, strip_early = _stripped(pair[:, : count // 2])
    late, strip_late = _stripped(_times(strip_early, pair[:, None])[:, 0, count // 2 : count])
    return np.r_[early, late], _times(strip_late, strip_early)


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of two matrices of polynomials."""
    terms = left.shape[-1] + right.shape[-1] - 1
    size = scipy.fft.next_fast_len(terms, real=True)
    product = np.einsum("ijz,jkz->ikz", scipy.fft.rfft(left, size), scipy.fft.rfft(right, size))
    return scipy.fft.irfft(product, size)[..., :terms]


def realised(phases: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The polynomial that the gates really apply at each `x`: the product of their 2×2 matrices on its eigenspace."""
    x = np.clip(x, -1, 1)
    sine, turns = np.sqrt((1 - x) * (1 + x)), np.exp(1j * phases)
    top, bottom = np.full(len(x), turns[0]), np.zeros(len(x), complex)
    rows = max(16, _PRODUCT_ENTRIES // len(x))
    for first in range(1, len(turns), rows):
        # i·e^{iψZ}·R is [[a, −b*], [b, a*]], and so is a product of such. They are multiplied in pairs.
        turn = turns[first : first + rows, None]
        a, b = 1j * turn * x, 1j * turn.conj() * sine
        while len(a):
            if len(a) % 2:
                top, bottom = a[0] * top - b[0].conj() * bottom, b[0] * top + a[0].conj() * bottom
                a, b = a[1:], b[1:]
            a, b = a[1::2] * a[::2] - b[1::2].conj() * b[::2], b[1::2] * a[::2] + a[1::2].conj() * b[::2]
    return (-1) ** (len(turns) - 1) * (x * (top**2 - bottom**2) + 2 * sine * top * bottom).imag
