"""What FORM's interval rests on: a search for other failure regions, and samples of the real ones.

Lengths are in standard deviations.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

from explorer.analyses.reliability.design_points import DesignPoints, search
from explorer.analyses.reliability.differences import MarginNoise, is_finite
from explorer.analyses.reliability.estimates import LEAST_PROBABILITY, Probability, from_terms
from explorer.analyses.reliability.limit_states import LimitStates
from explorer.analyses.reliability.mixture import Mixture, effective_size
from explorer.budget import Budget, BudgetSpent

# The scan lies beyond the design point, since its points do not aim straight at another region.
_SCAN_FACTOR, _SCAN_BEYOND, _WIDEST_SCAN = 1.3, 1.5, 9.0
_RANDOM_RAYS = 12
_WIDE_POINTS, _WIDE_SPREAD = 20, 2.0
# A ray whose margin falls fast enough to fail within this many scan radii is worth a search.
_WORTH_A_SEARCH = 1.25
_MOST_REGIONS, _MOST_FRUITLESS_SEARCHES = 8, 3
_MOST_ELEMENTS, _ITERATIONS = 50, 20
_SAME_REGION = 0.7
_NEGLIGIBLE = 0.01  # of the likeliest region's probability
_FIRST_LINES, _MOST_LINES, _LEAST_LINES = 16, 64, 6
_LINE_ERROR = 0.1  # the relative standard error that ends the lines
# Curvature skews the lines' terms, so their own interval covers too seldom.
_LINE_WIDENING = 1.6
_LINE_STEPS, _LONGEST_LINE_STEP, _LINE_PRECISION = 8, 2.0, 0.01
_FAR_LINE = 3.0  # a line that is still safe so far past the plane adds nothing
_FIRST_POINTS, _MOST_POINTS, _POINT_ERROR = 100, 400, 0.15
# With fewer terms that carry a mean, its interval cannot be trusted.
_LEAST_TERMS = 8


@dataclass(frozen=True, eq=False)
class TangentPlane:
    """The limit state to first order: the design fails where `z @ direction > index`."""

    direction: NDArray
    index: float
    slope: float
    blur: float

    @classmethod
    def of(cls, end: DesignPoints) -> "TangentPlane":
        return cls(end.directions[0], *(float(v[0]) for v in (end.indices, end.slopes, end.blur)))

    @property
    def point(self) -> NDArray:
        return self.index * self.direction


@dataclass
class Checks:
    """The checks of constraint `j`, which raise `BudgetSpent` if their next step does not fit."""

    states: LimitStates
    j: int
    noise: MarginNoise
    budget: Budget
    rng: np.random.Generator

    def margin(self, z: NDArray) -> NDArray:
        self.budget.require(len(z))
        return self.states(z)[:, self.j]

    def plane_from(self, start: NDArray, iterations: int) -> TangentPlane | None:
        end = search(
            self.margin, self.noise, start[None], self.budget, precision=2e-3, iterations=iterations
        )
        return TangentPlane.of(end) if end.found[0] else None

    def planes_from(self, starts: NDArray) -> list[TangentPlane]:
        """The distinct planes that searches from these points find. The nearest come first."""
        planes: list[TangentPlane] = []
        tried = starts[:0]
        for start in starts:
            if planes and np.linalg.norm(start) > _SCAN_FACTOR * _matters_up_to(planes):
                break
            if len(tried) == _MOST_ELEMENTS:
                break
            if (np.linalg.norm(tried - start, axis=1) > _SAME_REGION).all():
                tried = np.vstack([tried, start])
                plane = self.plane_from(start, _ITERATIONS)
                if plane and plane.index > 0 and _is_new(planes, plane):
                    planes.append(plane)
        return sorted(planes, key=lambda each: each.index)

    def rays(self, first: TangentPlane | None) -> NDArray:
        """Both ways along every input, the way opposite to the first plane, and a few others."""
        dimension = self.states.dimension
        rays = [np.eye(dimension), -np.eye(dimension)]
        if dimension > 1:
            random = self.rng.standard_normal((_RANDOM_RAYS // 2, dimension))
            rays += [random, -random]
            if first:
                rays.append(-math.copysign(1, first.index) * first.direction[None])
        z = np.concatenate(rays)
        return z / np.linalg.norm(z, axis=1, keepdims=True)

    def add_other_regions(self, planes: list[TangentPlane]) -> bool:
        """Extend `planes`. False if the scan met failure that they do not account for.

        Where the nominal design fails, the regions are those in which it would hold.
        """
        sign = math.copysign(1, planes[0].index)
        radius = min(_SCAN_FACTOR * abs(planes[0].index) + _SCAN_BEYOND, _WIDEST_SCAN)
        rays = self.rays(planes[0])
        values = sign * self.margin(np.concatenate([0 * rays[:1], radius * rays]))
        centre, values = values[0], values[1:]
        with np.errstate(all="ignore"):
            # Where a margin that fell evenly along each ray would cross zero, in scan radii.
            crossing = np.where(values < centre, centre / (centre - values), np.inf)
        crossing = np.where(values < 0, np.nan_to_num(crossing, nan=1.0), crossing)
        fruitless, most = 0, len(planes) - 1 + _MOST_REGIONS
        for i in np.argsort(crossing, kind="stable")[: np.sum(crossing < _WORTH_A_SEARCH)]:
            if _is_behind(planes, max(crossing[i], 1) * radius * rays[i]):
                continue
            searches = fruitless < _MOST_FRUITLESS_SEARCHES and is_finite(values[i])
            plane = self.plane_from(radius * rays[i], _ITERATIONS) if searches else None
            if plane and plane.index * sign > 0 and _is_new(planes, plane):
                planes.append(plane)
                if len(significant(planes)) > most:
                    return False
                continue
            fruitless += 1
            # No plane accounts for this failure, which matters only if it begins early enough.
            if values[i] < 0 and not plane:
                z = min(_matters_up_to(planes), radius) * rays[i]
                if sign * self.margin(z[None])[0] < 0:
                    return False
        return True

    def holds_widely(self) -> bool:
        """Whether a few points with wider scatter all hold. Among many inputs, small bends add
        up to a failure far likelier than the plane's, which no single ray meets."""
        z = _WIDE_SPREAD * self.rng.standard_normal((_WIDE_POINTS, self.states.dimension))
        return bool((self.margin(z) >= 0).all())

    def is_deep(self, plane: TangentPlane) -> bool:
        """Whether failure goes on behind the plane, over 95% of the probability there."""
        depth = -ndtri(0.05 * max(ndtr(-plane.index), LEAST_PROBABILITY)) + 4 * plane.blur
        return bool(self.margin(depth * plane.direction[None])[0] < 0)

    def along_lines(self, plane: TangentPlane) -> Probability | None:
        """Line sampling: where random lines that are normal to the plane cross into failure.

        None if the crossings cannot be found, or a few lines with early failure decide the mean.
        """
        terms, count = np.empty(0), _FIRST_LINES
        while count := min(count, _MOST_LINES - len(terms), self.budget.left // 3):
            if np.isnan(crossings := self._crossings(plane, count)).any():
                return None
            terms = np.append(terms, np.maximum(ndtr(-crossings), LEAST_PROBABILITY))
            if _relative_error(terms) < _LINE_ERROR:
                break
            count = len(terms)
        if len(terms) < _LEAST_LINES:
            raise BudgetSpent
        is_skewed = effective_size(terms) < min(_LEAST_TERMS, len(terms) / 2)
        if is_skewed and terms.max() > ndtr(-plane.index):
            return None
        mean, low, high = from_terms(terms)
        low, high = (mean * (end / mean) ** _LINE_WIDENING for end in (low, high))
        return Probability(mean, low, min(high, 1.0))

    def _crossings(self, plane: TangentPlane, count: int) -> NDArray:
        """By the secant method, kept inside a bracket; NaN where it does not settle."""
        feet = self.rng.standard_normal((count, len(plane.direction)))
        feet -= np.outer(feet @ plane.direction, plane.direction)
        place, slope = np.full(count, plane.index), np.full(count, plane.slope)
        safe, failing = np.full(count, -np.inf), np.full(count, np.inf)
        before, last = np.full(count, np.nan), np.full(count, np.nan)
        going, precision = np.ones(count, dtype=bool), _LINE_PRECISION + 3 * plane.blur
        far = max(plane.index, 0.0) + _FAR_LINE
        for _ in range(_LINE_STEPS):
            values = np.full(count, np.nan)
            values[going] = self.margin(feet[going] + np.outer(place[going], plane.direction))
            safe, failing = np.where(values >= 0, place, safe), np.where(values < 0, place, failing)
            with np.errstate(all="ignore"):
                secant = (last - values) / (place - before)
                tells = (secant > 0) & is_finite(last - values) & (abs(place - before) > precision)
                slope = np.where(tells, secant, slope)
                aim = place + np.clip(values / slope, -_LONGEST_LINE_STEP, _LONGEST_LINE_STEP)
                aim = np.where((safe <= aim) & (aim <= failing), aim, (safe + failing) / 2)
            before, last, place = place, values, np.where(going, aim, place)
            going &= (np.abs(place - before) > precision) & (safe < far)
            going &= failing > -_FAR_LINE  # such a line fails nearly everywhere
            if not going.any():
                break
        place[safe >= far] = np.inf
        return np.where(going & (failing - safe > 10 * precision), np.nan, place)

    def about_design_points(self, planes: list[TangentPlane]) -> Probability | None:
        """Importance sampling, which assumes no shape. None if too few points carry the mean."""
        points = np.array([max(each.index, 0.0) * each.direction for each in planes])
        tails = log_ndtr([-each.index for each in planes])
        mixture = Mixture.about(points, np.exp((tails - tails.max()) / 2))
        terms = np.empty(0)
        while len(terms) < _MOST_POINTS and (self.budget.left >= _FIRST_POINTS or not len(terms)):
            z = mixture.draw(_FIRST_POINTS, self.rng)
            terms = np.append(terms, (self.margin(z) < 0) * np.exp(-mixture.log_ratio(z)))
            if terms.any() and _relative_error(terms) < _POINT_ERROR:
                break
        return from_terms(terms) if terms.any() and effective_size(terms) >= _LEAST_TERMS else None


def significant(planes: list[TangentPlane]) -> list[TangentPlane]:
    """Those that add to the probability, the nearest to the nominal design first."""
    planes = sorted(planes, key=lambda each: abs(each.index))
    least = log_ndtr(-abs(planes[0].index)) + math.log(_NEGLIGIBLE)
    return [each for each in planes if log_ndtr(-abs(each.index)) >= least]


def _matters_up_to(planes: list[TangentPlane]) -> float:
    """The distance beyond which a further region would be negligible."""
    return float(-ndtri(_NEGLIGIBLE * ndtr(-min(abs(each.index) for each in planes))))


def _is_behind(planes: list[TangentPlane], z: NDArray) -> bool:
    """Whether a plane lies between the nominal design and this point."""
    return any(
        math.copysign(1, each.index) * (z @ each.direction) > abs(each.index) for each in planes
    )


def _is_new(planes: list[TangentPlane], plane: TangentPlane) -> bool:
    apart = _SAME_REGION + 4 * plane.blur * abs(plane.index)
    return all(np.linalg.norm(each.point - plane.point) > apart for each in planes)


def _relative_error(terms: NDArray) -> float:
    return float((terms / terms.mean()).std() / math.sqrt(len(terms)))
