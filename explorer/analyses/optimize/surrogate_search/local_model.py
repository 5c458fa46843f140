"""Surrogates of all outputs about one design, each in the form that predicts best there."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.runs import Columns, Runs
from explorer.surrogates.rbf import Kernel, RadialBasis, Sites, Surface
from explorer.surrogates.transforms import KINDS, LOGARITHM, PLAIN, Transform

# The powers of the sizes in which an output may be nearly linear: a power law in the logarithm (0),
# a mass in the size, a bar's stress in its reciprocal, and a beam's sag in that cubed.
POWERS = (0.0, 1.0, -1.0, -3.0)
KERNELS = (
    Kernel(cubic=1.0),  # assumes least, and copes with kinks
    Kernel(cubic=1.0, squares=1e3, products=1.0),  # a bowl, from two runs for each variable
    Kernel(cubic=1e-5, products=1.0, gaussian=100.0),  # very smooth
    Kernel(cubic=1e-3, products=100.0, fading=1.0),  # a quadratic that heeds the near runs most
)
SMOOTHINGS = np.array([1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 3e-2, 1.0])
# The fit takes so many of the nearest runs: a base, and more for each variable.
RUNS_FITTED, RUNS_FITTED_PER_VARIABLE, MOST_FITTED = 40, 7, 220
# A form is judged on so many of the nearest runs, where it will be used.
RUNS_JUDGED, RUNS_JUDGED_PER_VARIABLE = 8, 1
# Few runs cannot tell the forms apart, so the usual one for a part is favoured: a power law, with
# no noise. These are handicaps in the logarithm of the error, shared among the runs that judge.
OTHER_POWER, NO_LOGARITHM, SMOOTHED = 0.5, 0.5, 1.0
# Below this a transformed error is round-off, and says nothing for one form against another.
EXACT = 1e-12
# The share of the runs that the squashing leaves about as they are.
UNSQUASHED = 0.3
# An infinite excess takes the largest size among so many of the nearest finite ones.
NEAREST_FINITE = 5


@dataclass(frozen=True)
class _Warp:
    """One power of the inputs, centred on the design and scaled as `Kernel` expects."""

    power: float
    origin: NDArray
    factor: NDArray
    bases: list[RadialBasis]


class LocalModel:
    """Predicts transformed values; see `Transform`.

    Attributes:
        near: the runs that were fitted, nearest first.
        error: each column's typical leave-one-out error near the design.
        is_checked: False while there are too few runs to leave one out.
    """

    def __init__(self, runs: Runs, centre: NDArray, *, among: NDArray | None = None) -> None:
        self.runs, self.centre, self.columns = runs, centre, runs.columns
        coordinates, variables = runs.coordinates, len(runs.coordinates.variables)
        distance = coordinates.distance(centre, runs.z)[0]
        self._values = finite(runs.values, distance)
        self.near = _nearest(runs, distance) if among is None else among
        values, limits = self._values[self.near], runs.limits[self.near]
        plain, self._has_logarithm = _suiting(self.columns, values, limits)
        powers = POWERS if coordinates.is_positive.any() else POWERS[:1]
        self._warps = [self._warp(power) for power in powers]
        each_kind = [replace(plain, kind=kind) for kind in KINDS]
        forms = [(each.forward(values, limits), each.slopes(values, limits)) for each in each_kind]
        self._choose(forms, RUNS_JUDGED + RUNS_JUDGED_PER_VARIABLE * variables)
        self._transform = replace(plain, kind=self.kind)
        self.fitted = self._transform.forward(values, limits)
        self._surfaces = self._fit()

    def observed(self, indices: NDArray) -> NDArray:
        """The transformed values of runs, which may be newer than the model."""
        runs = self.runs
        values = finite(runs.values, runs.coordinates.distance(self.centre, runs.z)[0])[indices]
        found = self._transform.forward(values, runs.limits[indices])
        # An output that has changed its sign lies beyond every logarithm.
        return np.where(np.isfinite(found), found, np.sign(values) * -np.log(EXACT))

    def stretch(self, run: int) -> NDArray:
        """The change of each value for a unit of its transform, at a run."""
        return self._transform.slopes(self._values[run], self.runs.limits[run])

    def __call__(self, z: NDArray) -> NDArray:
        found = np.empty((len(z), len(self.kind)))
        for warp, columns, surface in self._surfaces:
            found[:, columns] = surface(self._features(warp, z))
        return found

    def part(self, columns: NDArray) -> "Part":
        return Part(self, columns)

    def uncertainty(self, z: NDArray) -> NDArray:
        """The expected error of each column at each point."""
        found = np.empty((len(z), len(self.kind)))
        for index, warp in enumerate(self._warps):
            for kernel in np.unique(self._kernel[self._power == index]):
                own = (self._power == index) & (self._kernel == kernel)
                spread = warp.bases[kernel].spread(self._features(warp, z), SMOOTHINGS)
                found[:, own] = spread[:, self._smoothing[own]] * self._amplitude[own]
        return found

    def _features(self, warp: _Warp, z: NDArray) -> NDArray:
        return (self.runs.coordinates.warped(z, warp.power)[0] - warp.origin) * warp.factor

    def _warp(self, power: float) -> _Warp:
        coordinates = self.runs.coordinates
        origin, factor = coordinates.warped(self.centre, power)[0], coordinates.width
        x = (coordinates.warped(self.runs.z[self.near], power)[0] - origin) * factor
        size = np.sqrt((x**2).sum(axis=1).mean()) or 1.0
        sites = Sites(x / size)
        return _Warp(power, origin, factor / size, [RadialBasis(sites, each) for each in KERNELS])

    def _choose(self, forms: list[tuple[NDArray, NDArray]], judged: int) -> None:
        """Give each column the form under which the left-out runs were most likely."""
        count, usable = forms[0][0].shape[1], self._has_logarithm
        checkable = np.all([warp.bases[0].sites.is_checkable for warp in self._warps], axis=0)
        points = np.flatnonzero(checkable)[:judged]
        weights = np.linspace(1.0, 0.2, len(points))
        weights /= weights.sum()
        shape = (len(self._warps), len(KERNELS), len(SMOOTHINGS), len(KINDS), count)
        amplitude, log_spread = np.ones(shape), np.zeros(shape)
        y = np.nan_to_num(np.concatenate([y for y, _ in forms], axis=1), posinf=0, neginf=0)
        for index, warp in enumerate(self._warps if len(points) else []):
            for kernel, basis in enumerate(warp.bases):
                errors, spread = basis.leave_one_out(y, SMOOTHINGS, points)
                scaled = np.einsum("sp,spc->sc", weights / spread, np.abs(errors) + EXACT)
                amplitude[index, kernel] = scaled.reshape(shape[2:])
                log_spread[index, kernel] = (np.log(spread) @ weights)[:, None, None]
        with np.errstate(all="ignore"):
            stretch = np.array([weights @ np.log(each[points]) for _, each in forms])
        handicap = np.zeros((*shape[:-1], 1))
        handicap[1:] += OTHER_POWER
        handicap[:, :, :, np.array(KINDS) != LOGARITHM] += NO_LOGARITHM
        handicap[:, :, 1:] += SMOOTHED
        spare = self._warps[0].bases[0].sites.residual_space.shape[1]
        score = (
            np.log(amplitude) + log_spread + stretch + handicap / max(min(spare, len(points)), 1)
        )
        score[..., LOGARITHM, ~usable] = np.inf
        self._share_kinds(score)
        best = score.reshape(-1, count).argmin(axis=0)
        self._power, self._kernel, self._smoothing, self.kind = np.unravel_index(best, shape[:-1])
        chosen = (best, np.arange(count))
        self._amplitude = amplitude.reshape(-1, count)[chosen] * bool(len(points))
        self.is_checked = bool(len(points))
        self.error = self._amplitude * np.exp(log_spread.reshape(-1, count)[chosen])

    def _share_kinds(self, score: NDArray) -> None:
        """Leave the terms of each objective only the transform that suits them together."""
        for objective in np.flatnonzero(np.bincount(self.columns.objective) > 1):
            own = np.flatnonzero(self.columns.objective == objective)
            best = score[..., own].min(axis=(0, 1, 2)).sum(axis=1).argmin()
            for kind in set(KINDS) - {best}:
                score[..., kind, own] = np.inf

    def _fit(self) -> list[tuple[_Warp, NDArray, Surface]]:
        surfaces = []
        for index in np.unique(self._power):
            warp, groups, parts = self._warps[index], [], []
            for kernel in np.unique(self._kernel[self._power == index]):
                own = np.flatnonzero((self._power == index) & (self._kernel == kernel))
                smoothing = SMOOTHINGS[self._smoothing[own]]
                parts.append(warp.bases[kernel].fit(self.fitted[:, own], smoothing))
                groups.append(own)
            surfaces.append((warp, np.concatenate(groups), Surface.joined(parts)))
        return surfaces


class Part:
    """Some columns of a model, with their gradients."""

    def __init__(self, model: LocalModel, columns: NDArray) -> None:
        self._coordinates, self._count = model.runs.coordinates, len(columns)
        place = np.full(len(model.kind), -1)
        place[columns] = np.arange(len(columns))
        self._surfaces = [
            (warp, place[own][wanted], surface.take(wanted))
            for warp, own, surface in model._surfaces
            if (wanted := place[own] >= 0).any()
        ]

    def __call__(self, z: NDArray) -> tuple[NDArray, NDArray]:
        values, gradients = np.empty(self._count), np.empty((self._count, len(z)))
        for warp, places, surface in self._surfaces:
            warped, slope = self._coordinates.warped(z, warp.power)
            values[places], found = surface.value_and_gradient((warped - warp.origin) * warp.factor)
            gradients[places] = found * (slope * warp.factor)
        return values, gradients


def _nearest(runs: Runs, distance: NDArray) -> NDArray:
    coordinates = runs.coordinates
    count = min(RUNS_FITTED + RUNS_FITTED_PER_VARIABLE * len(coordinates.variables), MOST_FITTED)
    order = np.argsort(distance, kind="stable")
    near, far = order[:count], order[count:]
    if len(far) and len(coordinates.tables):  # only far runs know the other labels
        labels = np.delete(runs.z[order], coordinates.ordered, axis=1)
        firsts = np.sort(np.unique(labels, axis=0, return_index=True)[1])
        near = np.r_[near, order[firsts[firsts >= count]][: count // 2]]
    return near


def _suiting(columns: Columns, values: NDArray, limits: NDArray) -> tuple[Transform, NDArray]:
    """Each column's unit and origin, and whether its outputs keep one sign.

    The terms of one objective share all three, so that their largest stays the largest.
    """
    terms, objectives = columns.terms, columns.objectives(values)
    origin = np.zeros(values.shape[1])
    origin[:terms] = objectives.min(axis=0)[columns.objective]
    size = np.abs(np.c_[objectives[:, columns.objective], values[:, terms:]] - origin)
    unit = np.sort(size, axis=0)[int(UNSQUASHED * len(size))]
    unit = np.where(unit > 0, unit, size.max(axis=0))
    signs = np.sign(np.r_[values + limits, np.c_[values[:, :terms], limits[:, terms:]]])
    sign = np.where((signs == signs[0]).all(axis=0), signs[0], 0.0)
    for objective in range(objectives.shape[1]):
        own = np.flatnonzero(columns.objective == objective)
        sign[own] *= (sign[own] == sign[own[0]]).all()
    return Transform(PLAIN, np.where(unit > 0, unit, 1.0), origin), sign != 0


def finite(values: NDArray, distance: NDArray) -> NDArray:
    """An infinite excess, such as of a life without end, as a large one that a surface can fit."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    nearest = np.where(is_finite, distance[:, None], np.inf).argsort(axis=0)[:NEAREST_FINITE]
    sizes = np.take_along_axis(np.where(is_finite, np.abs(values), 0.0), nearest, axis=0)
    size = np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
    return np.where(is_finite, values, np.where(values > 0, size, -size))
