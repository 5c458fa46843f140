"""A cantilever of unit length whose compliance is 1 - κ cos(a x + χ), in flexibility form.

The wavenumber a is 4π times the number of coils, and χ = 2ωt. The bending moment, unlike the
curvature, is smooth along the beam, so a few shapes describe it: shape 0 is the moment of a unit
uniform load, and the others are the moments of loads shaped like a uniform cantilever's modes.
The shapes are polynomials, so that their integrals against the ripple are exact, however many
coils there are.
"""

import functools
from typing import NamedTuple

import numpy as np

from explorer.models.sheet import Array

MODES = 5
SHAPES = MODES + 1
# Coefficients in a shape. They give the highest mode's frequency to six digits.
TERMS = 16


class Tables(NamedTuple):
    """Constants of the shapes m. Polynomials are in powers of 2x - 1."""

    frequencies: Array  # of the modes, over the first one's
    flexibility: Array  # ∫ m_i m_j
    derivatives: Array  # by power, order of derivative and shape
    integrals: Array  # by power, first or second integral from the clamp, and shape
    product_ends: Array  # derivatives of m_i m_j, by end of the beam, order and pair


@functools.cache
def tables() -> Tables:
    from numpy.polynomial import legendre, polynomial

    def padded(coefficients: Array, count: int = TERMS + 2) -> Array:
        return np.pad(coefficients, [(0, count - len(coefficients)), (0, 0)])

    def gram(polynomials: Array) -> Array:
        points, weights = legendre.leggauss(TERMS)
        values = polynomial.polyval(points, polynomials)
        return values * weights / 2 @ values.T

    orthonormal = np.diag(np.sqrt(2 * np.arange(TERMS - 2) + 1))
    loads = np.hstack([padded(legendre.leg2poly(p)[:, None], TERMS - 2) for p in orthonormal])
    trial = polynomial.polyint(loads, 2, lbnd=1, scl=0.5)
    # Ritz's method: for orthonormal loads, the flexibility's eigenvectors are the modes.
    softness, modes = np.linalg.eigh(gram(trial))
    softness, modes = softness[::-1][:MODES], modes[:, ::-1][:, :MODES]
    shapes = np.hstack([trial[:, :1], trial @ modes])

    derivatives = [polynomial.polyder(shapes, k, scl=2) for k in range(TERMS)]
    integrals = [polynomial.polyint(shapes, k, lbnd=-1, scl=0.5) for k in (1, 2)]
    products = np.transpose([np.convolve(a, b) for a in shapes.T for b in shapes.T])
    ends = [
        polynomial.polyval([-1, 1], polynomial.polyder(products, k, scl=2)).T
        for k in range(len(products))
    ]
    return Tables(
        frequencies=np.sqrt(softness[0] / softness),
        flexibility=gram(shapes),
        derivatives=np.stack([padded(each) for each in derivatives], axis=1),
        integrals=np.stack([padded(each) for each in integrals], axis=1),
        product_ends=np.stack(ends, axis=1).astype(complex, order="C"),
    )


def moments(x: Array) -> Array:
    """The shapes at the points x, by point and shape."""
    return _evaluate(tables().derivatives[:, :1], x)[:, 0]


def mean_influence(x: Array) -> Array:
    """Slope and deflection at x from each shape, at the mean compliance: point, which, shape."""
    return _evaluate(tables().integrals, x)


def wave_integrals(wavenumber: Array) -> Array:
    """∫ m_i exp(i a x) over the beam, by design and shape."""
    weights = _by_parts(wavenumber, TERMS)[:, None]
    clamp, tip = (weights @ end for end in _evaluate(tables().derivatives, np.array([0.0, 1.0])))
    return np.exp(1j * wavenumber)[:, None] * tip[:, 0] - clamp[:, 0]


def rippled_flexibility(wavenumber: Array, swing: Array) -> Array:
    """G = -κ ∫ m_i m_j exp(i a x), so that the flexibility is its mean + Re(G exp(iχ))."""
    weights = _by_parts(wavenumber, 2 * TERMS - 1)[:, None]
    clamp, tip = (weights @ end for end in tables().product_ends)
    integral = np.exp(1j * wavenumber)[:, None, None] * tip - clamp
    return -swing[:, None, None] * integral.reshape(-1, SHAPES, SHAPES)


def influence(x: Array, wavenumber: Array, swing: Array) -> Array:
    """Slope and deflection at x from each shape, as terms in 1, cos χ and sin χ.

    The arguments have one value for each point. The axes are point, slope or deflection, term
    and shape.
    """
    once = _by_parts(wavenumber, TERMS)
    twice = once * once[:, :1] * np.arange(1, TERMS + 1)
    weights = np.stack([once.real, twice.real, once.imag, twice.imag], axis=1)
    here = weights @ _evaluate(tables().derivatives, x)
    clamp = weights @ _evaluate(tables().derivatives, np.zeros(1))[0]
    clamp[:, 1::2] += x[:, None, None] * clamp[:, ::2]
    cos, sin = np.cos(wavenumber * x)[:, None, None], np.sin(wavenumber * x)[:, None, None]
    real = cos * here[:, :2] - sin * here[:, 2:] - clamp[:, :2]
    imaginary = sin * here[:, :2] + cos * here[:, 2:] - clamp[:, 2:]
    swing = swing[:, None, None]
    return np.stack([mean_influence(x), -swing * real, swing * imaginary], axis=2)


def _by_parts(wavenumber: Array, count: int) -> Array:
    """The w_k in ∫ p exp(i a x) dx = exp(i a x) Σ w_k p⁽ᵏ⁾, for a polynomial p."""
    turns = np.array([-1j, 1, 1j, -1])[np.arange(count) % 4]
    return turns * np.vander(1 / wavenumber, count + 1, increasing=True)[:, 1:]


def _evaluate(table: Array, x: Array) -> Array:
    # One product for each point, so that no point's round-off depends on the others.
    powers = np.vander(2 * x - 1, len(table), increasing=True)[:, None]
    return (powers @ table.reshape(len(table), -1)).reshape(len(x), *table.shape[1:])
