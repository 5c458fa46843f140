"""Morris's elementary effects: few evaluations, to screen many inputs.

SALib's trajectories keep to a grid of four levels, which never tries most options of a long Choice
and is blind to an effect whose period is its step. Here they start anywhere and the steps vary,
which SALib's analysis cannot take.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtr
from scipy.stats import t as student

from explorer.analyses.sensitivity.input_space import Factor
from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.sampler import Sampler, screen
from explorer.errors import Hint
from explorer.noise import TWINS, beside
from explorer.words import a_few

_MOST_KURTOSIS = 10  # of the output; with more, the intervals cover too rarely
_MEAN_STRIDE = 0.5  # of an input's range
_ROUND_OFF = 1e-9  # scatter among the effects, beside their size
_TAIL = 0.001  # left off each end of a distribution, where one step would outweigh all others

_INDICES = {
    "mu_star": "mean size of the effect across the input's range, in the output's unit",
    "mu_star_conf": "half-width of the 95% interval of mu_star, in the output's unit",
    "mu": "mean effect across the input's range, in the output's unit",
    "sigma": "standard deviation of the effect, in the output's unit",
}


class Morris(Method):
    long_names = _INDICES
    most_missing = 0.1
    treatment = "Steps from or to them are left out: the effects are those between working designs."
    effect_of_noise = (
        "It adds to every mu_star and sigma: an input without any effect gets about 2.5 times the "
        "noise."
    )
    least_n = 4
    default_n = 100

    def designs(self, n: int) -> int:
        return n * (len(self.space.groups) + 1)

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        n, space = n or self.default_n, self.space
        groups = list(space.groups.values())
        # Drawn one trajectory after another, so that a larger n begins with the same ones.
        start, stride, order = generator.random((n, 3, space.dimension)).swapaxes(0, 1)
        # A few start where the one before has ended, which makes twins.
        followers = np.arange(1, min(n, 2 * TWINS), 2)
        start[followers] = beside(self._ends(start[followers - 1], stride[followers - 1]))
        twins = np.array([followers, len(groups) * n + followers - 1])
        end = self._ends(start, stride)
        if space.is_scatter:
            start, end = (_TAIL + (1 - 2 * _TAIL) * u for u in (start, end))
        # The step of each trajectory at which each input moves.
        turn = np.argsort(order[:, : len(groups)], axis=1)
        owner = np.empty(space.dimension, dtype=int)
        for group, columns in enumerate(groups):
            owner[columns] = group
        moved = turn[:, owner] < np.arange(len(groups) + 1)[:, None, None]
        outputs = sampler(np.where(moved, end, start), twins)
        sample = screen(sampler, [outputs], self.most_missing)

        ordered = np.array([factor.ordered for factor in space.factors])
        moves = np.where(ordered, space.positions(end) - space.positions(start), 1)
        steps = np.array(
            [moves[:, g[0]] if len(g) == 1 else np.abs(moves[:, g]).mean(axis=1) for g in groups]
        )
        changes = np.take_along_axis(np.diff(sample.values, axis=1), turn.T[None], axis=1)
        # A step within one value of a discrete distribution tells nothing.
        indices = statistics(changes / np.where(steps == 0, np.nan, steps))
        indices = {name: values * sample.std[:, None] for name, values in indices.items()}
        _allow_for_rounding(indices, sample.rounding[:, None], n)
        undirected = np.array([len(g) > 1 or not ordered[g[0]] for g in groups])
        indices["mu"][:, undirected] = indices["sigma"][:, undirected] = np.nan
        loose = np.isnan(indices["mu_star_conf"]).any(axis=1) & sample.usable
        names = np.array(sample.names)
        heavy = np.zeros_like(loose)
        for i in np.flatnonzero(sample.usable & ~loose):
            heavy[i] = np.nanmean(sample.values[i] ** 4) > _MOST_KURTOSIS
        notes: list[str] = []
        if loose.any():
            notes.append(
                f"An input's effect on {a_few(names[loose])} rests on a few steps, so it may be "
                "far off and has no interval. More runs would help."
            )
        if heavy.any():
            notes += [
                f"A heavy tail may make the intervals of {a_few(names[heavy])} too narrow.",
                Hint("Analyse the logarithm, or use method='pawn' or 'delta'."),
            ]
        return Estimate(sample, n, indices, notes)

    def _ends(self, start: NDArray, stride: NDArray) -> NDArray:
        return np.column_stack(list(map(_stepped, self.space.factors, start.T, stride.T)))


def _allow_for_rounding(indices: dict[str, NDArray], step: NDArray, n: int) -> None:
    """An output that is rounded to `step` hides smaller effects, and scatters the others."""
    # The rule of three: an effect below this may well change no digit in n moves of half a range.
    unseen = 3 * step / (n * _MEAN_STRIDE)
    indices["mu_star_conf"] = np.maximum(indices["mu_star_conf"], unseen)
    # Rounding alone gives sigma about 0.94 steps.
    indices["sigma"] = np.where(indices["sigma"] <= 1.5 * step, 0.0, indices["sigma"])


def statistics(effects: NDArray) -> dict[str, NDArray]:
    """Of the effects along the last axis, without the missing ones."""
    count, known = (~np.isnan(effects)).sum(axis=-1), np.ma.masked_where(np.isnan(effects), effects)
    mu, sigma, mu_star, spread = (
        np.where(count > 1, np.ma.filled(each, np.nan), np.nan)
        for values in (known, np.abs(known))
        for each in (values.mean(axis=-1), values.std(axis=-1, ddof=1))
    )
    sigma[sigma <= _ROUND_OFF * mu_star] = 0
    conf = _half_width(mu_star, spread, count)
    return {"mu_star": mu_star, "mu": mu, "sigma": sigma, "mu_star_conf": conf}


def _half_width(mean: NDArray, spread: NDArray, count: NDArray) -> NDArray:
    """Sizes are skewed, and a sample that lacks the large ones has both a low mean and a small
    spread, so SALib's interval is too narrow. This is the longer arm of the interval for a
    gamma distribution's mean, at Student's level; NaN if a few steps make the whole mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shape = count * (mean / spread) ** 2
        tail = ndtr(student.ppf(0.025, count - 1))
        enough = shape > np.clip(count / 10, 2, 50)
        conf = np.where(enough, mean * (shape / gammaincinv(shape, tail) - 1), np.nan)
    return np.where(spread <= _ROUND_OFF * mean, 0.0, conf)


def _stepped(factor: Factor, u: NDArray, stride: NDArray) -> NDArray:
    """A quarter to three quarters of the range away, or any other label, as `stride` goes
    from 0 to 1. Wrapping round keeps every value equally likely."""
    if not factor.levels:
        return (u + 0.25 + stride / 2) % 1
    least = math.ceil(factor.levels / 4) if factor.ordered else 1
    shift = least + (stride * (factor.levels - 2 * least + 1)).astype(int)
    return (((u * factor.levels).astype(int) + shift) % factor.levels + 0.5) / factor.levels
