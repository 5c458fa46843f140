"""Radial basis functions, with leave-one-out errors in closed form.

The surface is a weighted sum of one kernel about each point, and a linear function. Quadratic terms
are part of the kernel, so they can be used with any number of points, and are recovered almost
exactly once there are enough. All outputs share one factorisation, so many cost little more than
one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

# Directions in which the points spread less than this, beside the widest, get no linear term.
FLAT_DIRECTION = 1e-8
# The least smoothing, as a share of the largest eigenvalue: less would amplify round-off.
ROUND_OFF = 1e-14
# The Gaussian is exp(-r² / this): wide, so that it acts like a polynomial of high degree.
GAUSSIAN_WIDTH = 4.0


class Kernel(NamedTuple):
    """The weights of a kernel's parts, for points that lie about 1 away from the origin.

    Attributes:
        cubic: of r³, where r is the distance between two points.
        gaussian: of a wide bell curve in r.
        squares, products: of the terms x_i², and of all the terms x_i x_j.
        fading: a point at x is followed loosely, as if its variance were this times |x|⁶.
    """

    cubic: float = 0.0
    gaussian: float = 0.0
    squares: float = 0.0
    products: float = 0.0
    fading: float = 0.0

    def between(self, a: NDArray, b: NDArray, radii: NDArray) -> NDArray:
        found = self.cubic * radii * radii * radii
        if self.gaussian:
            found += self.gaussian * _bell(radii)
        if self.squares:
            found += self.squares * a**2 @ (b**2).T
        if self.products:
            found += self.products * (a @ b.T) ** 2
        return found

    def looseness(self, x: NDArray) -> NDArray:
        return self.fading * (x**2).sum(axis=1) ** 3

    def variance(self, x: NDArray) -> NDArray:
        trend = self.squares * (x**4).sum(axis=1) + self.products * (x**2).sum(axis=1) ** 2
        return self.gaussian + trend + self.looseness(x)


@dataclass(frozen=True)
class Surface:
    """Fitted outputs. Each array but `centres` has one row for each output."""

    centres: NDArray
    cubic: NDArray
    gaussian: NDArray
    constant: NDArray
    linear: NDArray
    quadratic: NDArray

    def __call__(self, x: NDArray) -> NDArray:
        """The outputs at the points `x`, of shape (n, outputs)."""
        radii, products = cdist(x, self.centres), (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        trend = products @ self.quadratic.reshape(len(self.constant), -1).T + x @ self.linear.T
        return radii**3 @ self.cubic.T + _bell(radii) @ self.gaussian.T + trend + self.constant

    def value_and_gradient(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """At one point: shapes (outputs,) and (outputs, inputs)."""
        offsets = x - self.centres
        radii = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        bell, bent = _bell(radii), self.quadratic @ x
        slope = self.linear + bent
        value = self.cubic @ radii**3 + self.gaussian @ bell + slope @ x + self.constant
        radial = self.cubic * (3 * radii) - self.gaussian * (2 / GAUSSIAN_WIDTH * bell)
        return value, radial @ offsets + slope + bent

    def take(self, outputs: NDArray) -> "Surface":
        return Surface(self.centres, *(part[outputs] for part in self._coefficients()))

    @staticmethod
    def joined(surfaces: list["Surface"]) -> "Surface":
        """The outputs of several surfaces over the same points."""
        parts = zip(*(surface._coefficients() for surface in surfaces), strict=True)
        return Surface(surfaces[0].centres, *map(np.concatenate, parts))

    def _coefficients(self) -> tuple[NDArray, ...]:
        return self.cubic, self.gaussian, self.constant, self.linear, self.quadratic


class Sites:
    """Points with what all fits over them share. They may lie in a plane, or repeat."""

    def __init__(self, x: NDArray) -> None:
        self.x, self.radii = x, cdist(x, x)
        left, singular, right = np.linalg.svd(_with_ones(x))
        rank = int((singular > FLAT_DIRECTION * singular[0]).sum())
        self.least_squares = (right[:rank].T / singular[:rank]) @ left[:, :rank].T
        # The patterns of values that no linear function explains.
        self.residual_space = left[:, rank:]
        # False for a point that alone fixes a linear term: the others cannot predict it.
        self.is_checkable = (self.residual_space**2).sum(axis=1) > FLAT_DIRECTION


class RadialBasis:
    """The factorised system for one set of points and one kernel.

    A `smoothing` is the variance of an output's noise, in units of the kernel; 0 interpolates.
    """

    def __init__(self, sites: Sites, kernel: Kernel) -> None:
        self.sites, self.kernel = sites, kernel
        x, space = sites.x, sites.residual_space
        self._matrix = kernel.between(x, x, sites.radii) + np.diag(kernel.looseness(x))
        eigenvalues, vectors = np.linalg.eigh(space.T @ self._matrix @ space)
        floor = ROUND_OFF * eigenvalues.max(initial=1.0)
        self._eigenvalues, self._modes = np.maximum(eigenvalues, 0.0) + floor, space @ vectors

    def leave_one_out(
        self, y: NDArray, smoothings: NDArray, points: NDArray
    ) -> tuple[NDArray, NDArray]:
        """How each of these points is missed by a fit to all the others (Rippa's formula).

        Returns the errors, of shape (smoothings, points, outputs), and the `spread` of each such
        fit at its missing point, of shape (smoothings, points).
        """
        modes = self._modes[points]
        damped = modes / (self._eigenvalues + smoothings[:, None])[:, None]
        diagonal = (damped * modes).sum(axis=2)
        return damped / diagonal[..., None] @ (self._modes.T @ y), diagonal**-0.5

    def fit(self, y: NDArray, smoothing: NDArray) -> Surface:
        """`y` has shape (points, outputs), and each output has its own smoothing."""
        x, kernel = self.sites.x, self.kernel
        weights = (y.T @ self._modes / (self._eigenvalues + smoothing[:, None])) @ self._modes.T
        linear = (y.T - weights @ self._matrix) @ self.sites.least_squares.T
        quadratic = kernel.products * (x.T * weights[:, None]) @ x
        diagonal = np.arange(x.shape[1])
        quadratic[:, diagonal, diagonal] += kernel.squares * weights @ x**2
        radial = kernel.cubic * weights, kernel.gaussian * weights
        return Surface(x, *radial, linear[:, 0], linear[:, 1:], quadratic)

    def spread(self, x: NDArray, smoothings: NDArray) -> NDArray:
        """The expected error at `x`, up to a factor for each output: shape (n, smoothings).

        It is the power function, or kriging's standard deviation, with the noise included.
        """
        sites = self.sites
        between = self.kernel.between(x, sites.x, cdist(x, sites.x))
        plane = _with_ones(x) @ sites.least_squares
        unexplained = between - plane @ self._matrix
        variance = self.kernel.variance(x) - ((between + unexplained) * plane).sum(axis=1)
        noise = np.outer(1 + (plane**2).sum(axis=1), smoothings)
        damping = 1 / (self._eigenvalues[:, None] + smoothings)
        explained = (unexplained @ self._modes) ** 2 @ damping
        return np.sqrt(np.maximum(variance[:, None] + noise - explained, smoothings))


def _bell(radii: NDArray) -> NDArray:
    return np.exp(radii * radii / -GAUSSIAN_WIDTH)


def _with_ones(x: NDArray) -> NDArray:
    return np.column_stack([np.ones(len(x)), x])
