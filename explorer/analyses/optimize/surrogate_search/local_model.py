"""Surrogates of all outputs about one design, each in the form that predicts best there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.transforms import (
    KINDS,
    LOGARITHM,
    Transforms,
    finite,
)
from explorer.surrogates.rbf import Kernel, RadialBasis, Sites, Surface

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
RUNS_FITTED, RUNS_FITTED_PER_SIDE, MOST_FITTED = 40, 7, 220
# A form is judged on so many of the nearest runs, where it will be used.
RUNS_JUDGED, RUNS_JUDGED_PER_SIDE = 8, 1
# Few runs cannot tell the forms apart, so the usual one for a part gets a lead: a power law, with
# no noise. These are handicaps in the logarithm of the error, shared among the runs that judge.
OTHER_POWER, NO_LOGARITHM, SMOOTHED = 0.5, 0.5, 1.0
# Below this a transformed error is round-off, and says nothing for one form against another.
EXACT = 1e-12


@dataclass(frozen=True)
class _Warp:
    """One power of the inputs, centred on the design and scaled as `Kernel` expects."""

    power: float
    origin: NDArray
    factor: NDArray
    bases: list[RadialBasis]


class LocalModel:
    """Predicts transformed values; see `Transforms`.

    Attributes:
        near: the runs that were fitted, nearest first.
        error: each column's typical leave-one-out error near the design.
        is_checked: False while there are too few runs to leave one out.
    """

    def __init__(self, runs: Runs, centre: NDArray, *, among: NDArray | None = None) -> None:
        self.runs, self.centre, self.columns = runs, centre, runs.columns
        coordinates, sides = runs.coordinates, len(runs.coordinates.sides)
        distance = coordinates.distance(centre, runs.z)[0]
        self._values = finite(runs.values, distance)
        self.near = _nearest(runs, distance) if among is None else among
        values, limits = self._values[self.near], runs.limits[self.near]
        self.transforms = Transforms.suiting(self.columns, values, limits)
        powers = POWERS if coordinates.is_positive.any() else POWERS[:1]
        self._warps = [self._warp(power) for power in powers]
        forms = [self.transforms.apply(kind, values, limits) for kind in KINDS]
        self._choose(forms, RUNS_JUDGED + RUNS_JUDGED_PER_SIDE * sides)
        self.fitted = np.choose(self.kind, [y for y, _ in forms])
        self._surfaces = self._fit()

    def observed(self, indices: NDArray) -> NDArray:
        """The transformed values of runs, which may be newer than the model."""
        runs = self.runs
        values = finite(runs.values, runs.coordinates.distance(self.centre, runs.z)[0])[indices]
        limits = runs.limits[indices]
        found, _ = self.transforms.apply(self.kind, values, limits)
        # An output that has changed its sign lies beyond every logarithm.
        flipped = (self.kind == LOGARITHM) & ((values + limits) * self.transforms.sign <= 0)
        return np.where(flipped | ~np.isfinite(found), np.sign(values) * -np.log(EXACT), found)

    def stretch(self, run: int) -> NDArray:
        """The change of each value for a unit of its transform, at a run."""
        return self.transforms.apply(self.kind, self._values[run], self.runs.limits[run])[1]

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
        count, usable = forms[0][0].shape[1], self.transforms.sign != 0
        checkable = np.all([warp.bases[0].sites.is_checkable for warp in self._warps], axis=0)
        points = np.flatnonzero(checkable)[:judged]
        weights = np.linspace(1.0, 0.2, len(points))
        weights /= weights.sum()
        shape = (len(self._warps), len(KERNELS), len(SMOOTHINGS), len(KINDS), count)
        amplitude, reach = np.ones(shape), np.zeros(shape)
        y = np.nan_to_num(np.concatenate([y for y, _ in forms], axis=1), posinf=0, neginf=0)
        for index, warp in enumerate(self._warps if len(points) else []):
            for kernel, basis in enumerate(warp.bases):
                errors, spread = basis.leave_one_out(y, SMOOTHINGS, points)
                scaled = np.einsum("sp,spc->sc", weights / spread, np.abs(errors) + EXACT)
                amplitude[index, kernel] = scaled.reshape(shape[2:])
                reach[index, kernel] = (np.log(spread) @ weights)[:, None, None]
        with np.errstate(all="ignore"):
            stretch = np.array([weights @ np.log(each[points]) for _, each in forms])
        handicap = np.zeros((*shape[:-1], 1))
        handicap[1:] += OTHER_POWER
        handicap[:, :, :, np.array(KINDS) != LOGARITHM] += NO_LOGARITHM
        handicap[:, :, 1:] += SMOOTHED
        spare = self._warps[0].bases[0].sites.residual_space.shape[1]
        score = np.log(amplitude) + reach + stretch + handicap / max(min(spare, len(points)), 1)
        score[..., LOGARITHM, ~usable] = np.inf
        self._share_kinds(score)
        best = score.reshape(-1, count).argmin(axis=0)
        self._power, self._kernel, self._smoothing, self.kind = np.unravel_index(best, shape[:-1])
        chosen = (best, np.arange(count))
        self._amplitude = amplitude.reshape(-1, count)[chosen] * bool(len(points))
        self.is_checked = bool(len(points))
        self.error = self._amplitude * np.exp(reach.reshape(-1, count)[chosen])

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
    count = min(RUNS_FITTED + RUNS_FITTED_PER_SIDE * len(coordinates.sides), MOST_FITTED)
    order = np.argsort(distance, kind="stable")
    near, far = order[:count], order[count:]
    if len(far) and len(coordinates.tables):  # only far runs know the other labels
        labels = np.delete(runs.z[order], coordinates.ordered, axis=1)
        firsts = np.sort(np.unique(labels, axis=0, return_index=True)[1])
        near = np.r_[near, order[firsts[firsts >= count]][: count // 2]]
    return near
