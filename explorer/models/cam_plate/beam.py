"""Moment and deflection along a beam that is clamped at x = 0 and x = 1.

Places are shares of the span l, so a moment is to be multiplied by l and a deflection by l³/(E I).
A moment is positive under the load, and so negative at the clamps.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.sheet import Array

# The first roots of cos β cosh β = 1. A fourth mode would change a blow's stress by under 0.1%.
ROOTS = np.array([4.730040744862704, 7.853204624095838, 10.995607838001671])


class NeedleRow(NamedTuple):
    """Equal forces at equal distances."""

    force: Array  # of each needle, N
    first: Array
    spacing: Array
    needles: Array

    def moment(self, x: Array) -> Array:
        clamp_moment, reaction = self._at_first_clamp()
        passed, near, far = self._before(x)
        return reaction * x - clamp_moment - passed * (2 * x - near - far)

    def deflection(self, x: Array) -> Array:
        """By Macaulay's method."""
        clamp_moment, reaction = self._at_first_clamp()
        passed, near, far = self._before(x)
        cubes = sum(np.square(x - place) * (x - place) for place in (near, far))
        return (x * x * (3 * clamp_moment - reaction * x) + passed * cubes) / 6

    def _at_first_clamp(self) -> tuple[Array, Array]:
        """The sums of F a (1 - a)² and of F (1 - a)² (1 + 2a) over the needles' places a."""
        half, *places = self._as_two_forces(self.needles)
        moment = sum(a * np.square(1 - a) for a in places)
        reaction = sum(np.square(1 - a) * (1 + 2 * a) for a in places)
        return half * moment, half * reaction

    def _before(self, x: Array) -> tuple[Array, Array, Array]:
        count = np.clip(np.floor((x - self.first) / self.spacing) + 1, 0, self.needles)
        return self._as_two_forces(count)

    def _as_two_forces(self, count: Array) -> tuple[Array, Array, Array]:
        """The size and places of two forces that stand for the first `count` needles.

        They lie one standard deviation to each side of the needles' middle. That is exact for any
        cubic in the place, so the cost does not grow with the number of needles.
        """
        middle = self.first + self.spacing * (count - 1) / 2
        deviation = self.spacing * np.sqrt(np.maximum(count * count - 1, 0) / 12)
        return self.force * count / 2, middle - deviation, middle + deviation


def sliding_needles(force: Array, impact: Array, spacing: Array) -> NeedleRow:
    """The needles between the point of impact and the clamp at 1."""
    return NeedleRow(force, impact + spacing, spacing, np.floor((1 - impact) / spacing))


def mode_shapes(x: Array) -> Array:
    """The modes φ at x, on a new first axis. The mean of each φ² is 1."""
    hyperbolic, circular = _mode_parts(x)
    return hyperbolic - circular


def unit_moments(x: Array, impact: Array) -> Array:
    """The moments of a unit force at `impact` and of a load φ for each mode, on a first axis."""
    hyperbolic, circular = _mode_parts(x)
    of_modes = [-shape / root**2 for shape, root in zip(hyperbolic + circular, ROOTS, strict=True)]
    return np.stack(np.broadcast_arrays(NeedleRow(1, impact, 1, 1).moment(x), *of_modes))


def unit_deflections(x: Array, impact: Array) -> Array:
    """The deflections from the same loads."""
    of_modes = [shape / root**4 for shape, root in zip(mode_shapes(x), ROOTS, strict=True)]
    return np.stack(np.broadcast_arrays(NeedleRow(1, impact, 1, 1).deflection(x), *of_modes))


def _mode_parts(x: Array) -> tuple[Array, Array]:
    root = ROOTS.reshape(-1, *[1] * np.ndim(x))
    ratio = (np.cosh(root) - np.cos(root)) / (np.sinh(root) - np.sin(root))
    return (
        np.cosh(root * x) - ratio * np.sinh(root * x),
        np.cos(root * x) - ratio * np.sin(root * x),
    )
