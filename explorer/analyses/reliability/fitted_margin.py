"""A Gaussian process for the margin of one constraint, with an error that has been checked."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.limit_states import is_finite
from explorer.analyses.reliability.runs import MarginRuns
from explorer.surrogates.gaussian_process import GaussianProcess
from explorer.surrogates.transforms import LOGARITHM, PLAIN, SQUASHED, Transform, with_logarithms
from explorer.surrogates.validation import cross_validate

_LEAST_RUNS = 3
_MOST_ROWS = 48  # elements that are fitted one by one; the others share one, their least
_RESELECT_GROWTH, _RETUNE_GROWTH = 1.3, 1.08  # of the number of runs
_CHECKED_RUNS = 16  # the latest predictions, whose errors scale the process's own
_SOFT_SHARE = 0.3  # of the margins' usual size, beyond which they are squashed
# The least share of the fitted noise that counts as doubt, since a cliff is fitted as noise too.
_NOISE_DOUBT = 0.3
_ROUND_OFF, _LEAST_NOISE = 1e-9, 1e-4  # the latter of the margin's standard deviation
_EXTRAPOLATION_DOUBT = 2.5
_ZONE_WEIGHT = 8.0
# Four in five errors lie within 1.28 standard deviations. One beyond 2.5 shows a kink or a cliff.
_ERROR_QUANTILE, _ITS_DEVIATIONS, _MOST_DEVIATIONS = 0.8, 1.28, 2.5

# What is fitted, and over which polynomial. The inputs are logarithms too where the output is.
_FORMS = (
    (PLAIN, "linear"),
    (LOGARITHM, "linear"),
    (PLAIN, "squares"),
    (PLAIN, "quadratic"),
    (SQUASHED, "constant"),
)


class FittedMargin:
    """Predicts one constraint's margin, on a scale of its own on which 0 is the limit.

    The margin is the least of its rows, and each row is fitted by itself, so the kinks between
    them cost nothing. Runs without a finite margin have no place in that fit: two further
    processes learn where the margin is infinite, and where the model fails.
    """

    def __init__(self, constraint: int, positive: NDArray) -> None:
        self._constraint, self._positive = constraint, positive
        self._process: GaussianProcess | None = None
        self._zones: dict[int, GaussianProcess] = {}  # by the sign of the infinity
        self._deciding: set[int] = set()
        self._selected_at = self._tuned_at = self.size = 0
        self._misses: list[float] = []
        self._miss_factor = 1.0
        self.is_flat = self._model_fails = self._is_extrapolated = False

    @property
    def doubt(self) -> float:
        """The factor on the process's standard deviation: how many times larger its errors at new
        runs were than it had foreseen. It is greater while no run has reached the limit."""
        return self._miss_factor * (_EXTRAPOLATION_DOUBT if self._is_extrapolated else 1.0)

    @property
    def is_noisy(self) -> bool:
        if self._process is None:
            return False
        return bool((self._process.noise_std > _LEAST_NOISE * self._sizes).any())

    def update(self, runs: MarginRuns) -> None:
        """Check the predictions for the new runs, and then fit to all."""
        if len(runs) == self.size:
            return
        # With the limit's sign turned, a margin is an output less its limit.
        margins, limits = runs.margins[self._constraint], -runs.limits[self._constraint]
        margins = margins + _half_step(margins.min(axis=1), limits)
        least = margins.min(axis=1)
        finite = is_finite(least)
        self._check(runs.inputs[self.size :], margins[self.size :], limits[self.size :])
        self.size = len(least)
        self.is_flat = bool((margins == margins[0]).all())
        self._always = 1.0 if least[0] >= 0 else -1.0
        self._is_extrapolated = bool((least >= 0).all())
        self._model_fails = bool(np.isneginf(least).any())
        if self.is_flat:
            return
        if finite.sum() >= _LEAST_RUNS:
            self._fit(runs.inputs[finite], *_fitted_rows(margins[finite], limits[finite]))
        for sign in (-1, 1):
            self._fit_zone(runs.inputs, ~finite & (np.sign(least) == sign), sign)

    def _fit_zone(self, x: NDArray, inside: NDArray, sign: int) -> None:
        """A zone's edge is hard to learn, so it plays no part in the margin while the finite
        margins, carried on, have the right sign at all of its runs."""
        if not inside.any():
            return
        if self._process is None:
            self._deciding.add(sign)
        else:
            carried_on = self._process.predict(self._inputs(self._scale, x[inside])).min(axis=1)
            if (sign * carried_on <= 0).any():
                self._deciding.add(sign)
        if sign in self._deciding or self._model_fails:
            labels, earlier = np.where(inside, sign, -sign).astype(float), self._zones.get(sign)
            self._zones[sign] = GaussianProcess(x, labels, trend="linear", start=earlier)

    def predict(self, x: NDArray) -> NDArray:
        return self.predict_each(x, (0.0,))[0]

    def predict_each(
        self, x: NDArray, cautions: tuple[float, ...], noise_share: NDArray | float = 0.0
    ) -> NDArray:
        """Shape (cautions, points): the margin less so many standard deviations of its error.

        That error includes `noise_share` of the fitted noise, for each point or for all.
        """
        margins = np.full((len(cautions), len(x)), self._always if self.is_flat else np.nan)
        if self._process is not None:
            inputs, share = self._inputs(self._scale, x), np.reshape(noise_share, (-1, 1))
            margins = self._least(_cautious(self._process, inputs, cautions, self.doubt, share))
        if 1 in self._deciding:
            margins = np.fmax(margins, _cautious(self._zones[1], x, cautions, 1.0))
        if -1 in self._deciding:
            # Far from the failures this is about 1, which must not hide the margin's own slope.
            answers = _cautious(self._zones[-1], x, cautions, 1.0)
            margins = np.fmin(margins, _ZONE_WEIGHT * answers)
        return margins

    def has_no_answer(self, x: NDArray) -> NDArray:
        """Where the model is predicted to fail."""
        if not self._model_fails or -1 not in self._zones:
            return np.full(len(x), self._model_fails and self.is_flat)
        inside = self._zones[-1].predict(x) < 0
        return inside if -1 in self._deciding else inside & (self.predict(x) < 0)

    def overrates(self, runs: MarginRuns, latest: int) -> bool:
        """Whether one of the latest runs has less than half of the margin that is predicted."""
        if self._process is None:
            return False
        margins, limits = runs.margins[self._constraint], -runs.limits[self._constraint]
        rows = np.flatnonzero(is_finite(margins.min(axis=1)))
        if not len(rows := rows[rows >= len(runs) - latest]):
            return False
        true = self._least(self._scale.forward(margins[rows], limits[rows]))
        return bool((true < self.predict(runs.inputs[rows]) / 2).any())

    def cross_validated_errors(self) -> tuple[float, float]:
        """Over all runs, and over the half nearest to the limit; NaN if there is no fit.

        Both are shares of the margin's standard deviation, on its own scale.
        """
        if self._process is None or len(self._x) <= 2 * _LEAST_RUNS:
            return (0.0, 0.0) if self.is_flat else (np.nan, np.nan)
        fit = partial(GaussianProcess, trend=self._trend)
        fitted = self._scale.forward(self._margins, self._limits)
        held_out = cross_validate(fit, self._inputs(self._scale, self._x), fitted)
        squares = np.square(self._least(held_out) - self._least(fitted))
        nearest = np.argsort(np.abs(self._least(fitted)), kind="stable")[: len(squares) // 2]
        return float(np.sqrt(squares.mean())), float(np.sqrt(squares[nearest].mean()))

    def _inputs(self, scale: Transform, x: NDArray) -> NDArray:
        return with_logarithms(x, self._positive) if scale.kind == LOGARITHM else x

    def _least(self, fitted: NDArray) -> NDArray:
        return (fitted / self._sizes).min(axis=-1)

    def _check(self, x: NDArray, margins: NDArray, limits: NDArray) -> None:
        finite = is_finite(margins.min(axis=1))
        if self._process is None or not finite.any():
            return
        true = self._scale.forward(margins[finite], limits[finite]).min(axis=1)
        mean, std = self._process.predict_with_std(self._inputs(self._scale, x[finite]))
        governing = np.arange(len(mean)), mean.argmin(axis=1)
        foreseen = np.hypot(std, self._process.noise_std) + _ROUND_OFF * self._sizes
        misses = (true - mean[governing]) / foreseen[governing]
        self._misses += misses[np.isfinite(misses)].tolist()
        if len(latest := np.abs(self._misses[-_CHECKED_RUNS:])):
            usual = np.quantile(latest, _ERROR_QUANTILE) / _ITS_DEVIATIONS
            self._miss_factor = float(max(1.0, usual, latest.max() / _MOST_DEVIATIONS))

    def _fit(self, x: NDArray, margins: NDArray, limits: NDArray) -> None:
        self._x, self._margins, self._limits = x, margins, limits
        process = None
        if self._process is not None and len(x) < _RESELECT_GROWTH * self._selected_at:
            tune = len(x) >= _RETUNE_GROWTH * self._tuned_at
            process = self._process_for(self._scale, self._trend, self._process, tune=tune)
            self._tuned_at = len(x) if tune else self._tuned_at
        if process is None:
            process = self._select()
            self._selected_at = self._tuned_at = len(x)
        self._process = process
        # In its own standard deviations, a row that is near 0 but hardly moves hides no other.
        fitted = self._scale.forward(margins, limits)
        self._sizes = np.maximum(
            fitted.std(axis=0), _ROUND_OFF * np.abs(fitted).max(axis=0) + 1e-300
        )

    def _select(self) -> GaussianProcess:
        """The form that best predicts each run from the others, above all near the limit."""
        least = self._margins.min(axis=1)
        soft = _SOFT_SHARE * float(np.quantile(np.abs(least), 0.75) or np.abs(least).max()) or 1.0
        found = []
        for kind, trend in _FORMS:
            scale = Transform(kind, soft if kind == SQUASHED else 1.0)
            if (process := self._process_for(scale, trend)) is None:
                continue
            fitted = scale.forward(self._margins, self._limits) - process.leave_one_out()
            predicted = scale.back(fitted, self._limits).min(axis=1)
            error = np.abs(np.tanh(predicted / soft / 2) - np.tanh(least / soft / 2))
            found.append((np.nan_to_num(error, nan=2.0).mean(), scale, trend, process))
        _, self._scale, self._trend, process = min(found, key=lambda each: each[0])
        return process

    def _process_for(
        self,
        scale: Transform,
        trend: str,
        start: GaussianProcess | None = None,
        *,
        tune: bool = True,
    ) -> GaussianProcess | None:
        """None if the scale does not suit these runs."""
        y = scale.forward(self._margins, self._limits)
        if not np.isfinite(y).all():
            return None
        return GaussianProcess(self._inputs(scale, self._x), y, trend=trend, start=start, tune=tune)


def _cautious(
    process: GaussianProcess,
    x: NDArray,
    cautions: tuple[float, ...],
    doubt: float,
    noise_share: NDArray | float = 0.0,
) -> NDArray:
    """Shape (cautions, points, ...): the mean less so many standard deviations."""
    if not any(cautions):
        return np.stack([process.predict(x)] * len(cautions))
    mean, std = process.predict_with_std(x)
    noise = process.noise_std
    std = np.maximum(doubt * np.hypot(std, _NOISE_DOUBT * noise), doubt * std + noise_share * noise)
    return np.stack([mean - caution * std for caution in cautions])


def _half_step(least: NDArray, limits: NDArray) -> float:
    """A stepped margin of exactly 0 holds, so its limit lies half a step further on."""
    on_limit = np.abs(least) <= _ROUND_OFF * np.abs(limits).max(axis=1)
    below = least[(least < 0) & is_finite(least) & ~on_limit]
    return -float(below.max()) / 2 if on_limit.sum() > 2 and len(below) else 0.0


def _fitted_rows(margins: NDArray, limits: NDArray) -> tuple[NDArray, NDArray]:
    """The rows that are worth a fit of their own, and the least of all the others."""
    smooth = np.flatnonzero(is_finite(margins).all(axis=0))
    gaps = (margins - margins.min(axis=1, keepdims=True))[:, smooth]
    # First those that govern most often, and then those that come nearest to it.
    order = np.lexsort((gaps.min(axis=0), -(gaps == 0).sum(axis=0)))
    own = np.sort(smooth[order[:_MOST_ROWS]])
    others = np.setdiff1d(np.flatnonzero(is_finite(margins).any(axis=0)), own)
    if not len(others):
        return margins[:, own], limits[:, own]
    runs, place = np.arange(len(margins)), others[margins[:, others].argmin(axis=1)]
    least, limit = margins[runs, place], limits[runs, place]
    # Where none of the others is finite, their safest value stands for infinity.
    safest = np.where(is_finite(least), np.abs(least), 0.0)
    limit = np.where(is_finite(least), limit, limit[safest.argmax()])
    least = np.where(is_finite(least), least, safest.max())
    return np.c_[margins[:, own], least], np.c_[limits[:, own], limit]
