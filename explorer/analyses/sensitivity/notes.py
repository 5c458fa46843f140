"""What the reader must know about the inputs, and about noisy, infinite or missing outputs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.input_space import Factor, InputSpace
from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.pawn import Pawn
from explorer.analyses.sensitivity.sampler import OutputSample, Sampler
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.errors import Caveat, Hint
from explorer.noise import NEGLIGIBLE
from explorer.words import a_few, percent

# Noise is measured with one pair of runs for this many designs of the sample, within limits.
_DESIGNS_FOR_A_PAIR, _LEAST_PAIRS, _MOST_PAIRS = 20, 4, 256
_POINTS_FOR_RULES = 1_024
_BY_CHANCE = 1e-3  # a pattern that random failures would show more often is not reported
_WIDEST_PART = 0.9  # of a range; to name a wider part would tell nothing
_MOST_NAMED, _MOST_LABELS = 4, 6


def on_inputs(case: Case, method: Method, design: Mapping[str, Any] | None) -> list[str]:
    """`design` is the one about which the uncertain inputs vary; None if the variables vary."""
    declaration, space = case.declaration, method.space
    if design is None:
        varied = {factor.name for factor in space.factors}
        return _on_rules(case, method) + [
            f"The variable {name} has a single value, so it is left out."
            for name in declaration.variables
            if name not in varied
        ]
    notes = []
    for columns in space.correlated:
        names = a_few([space.factors[column].label for column in columns])
        if method.given_data:
            notes.append(
                f"{names} are correlated, so each one's index includes what it tells of the rest."
            )
        else:
            entry = next(name for name, own in space.groups.items() if columns[0] in own)
            notes.append(f"{names} are correlated, so they are varied as one group, {entry!r}.")
    if any(declaration.uncertain.keys() & rule.names for rule in declaration.rules):
        notes.append("The rules play no part here: the uncertain inputs scatter freely.")
    return notes


def _on_rules(case: Case, method: Method) -> list[str]:
    if case.region is None:
        return []
    if method.given_data:
        return [
            "The sample keeps to the rules. They tie the variables together, so a variable may "
            "matter just by what it tells of the others."
        ]
    points = method.space.sample(_POINTS_FOR_RULES, np.random.default_rng(0))
    share = 1 - case.region.allows(points).mean()
    return [
        Caveat(
            "This method needs independent inputs, so it spans the whole box of the variables' "
            f"ranges and ignores the rules, which {share:.0%} of its designs break."
        ),
        Hint("method='pawn' and 'delta' keep to the rules."),
    ]


def on_outputs(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    return [
        *map(Caveat, _on_noise(sampler, method, sample)),
        *_on_missing(sampler, method, sample),
        *_on_infinity(sampler, method, sample),
    ]


def _for_each_output(sampler: Sampler, severity: NDArray, text: Callable[[int], str]) -> list[str]:
    """A note where `severity` is above 0; of an array, only for its worst element."""
    by_output: dict[str, list[int]] = {}
    for i in np.flatnonzero(severity > 0).tolist():
        by_output.setdefault(sampler.labels.origin(sampler.names[i]).output, []).append(i)
    return [
        text(max(rows, key=severity.item))
        + (f" In all, this holds for {len(rows):,} values of {name}." if len(rows) > 1 else "")
        for name, rows in by_output.items()
    ]


def _on_noise(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    names, std = sample.names, sample.finite_std
    pairs = min(_MOST_PAIRS, max(_LEAST_PAIRS, sample.values[0].size // _DESIGNS_FOR_A_PAIR))
    shares = np.array([each.share for each in sampler.noise(std, pairs)])
    jumps = sampler.jumps(std)
    # Rounding to a step adds as much variance as noise of step / √12.
    rounding = sample.rounding / math.sqrt(12) / np.where(std > 0, std, np.inf)

    def amount(i: int, value: float) -> str:
        return f"{value:.3g} {sampler.labels.unit(names[i])}".rstrip()

    def scatters(i: int) -> str:
        return (
            f"{names[i]} is noisy: runs of the same design scatter by about "
            f"{amount(i, std[i] * math.sqrt(shares[i]))}, which is {percent(shares[i])} of its "
            f"variance. {method.effect_of_noise}"
        )

    def is_rough(i: int) -> str:
        return (
            f"{names[i]} is noisy: it jumps by about {amount(i, std[i] * jumps[i])} between "
            f"designs that are almost the same. {method.effect_of_jumps}"
        )

    def is_rounded(i: int) -> str:
        return (
            f"{names[i]} changes in steps of {amount(i, sample.rounding[i])}, and its standard "
            f"deviation is only {amount(i, std[i])}. If it is rounded, the rounding acts as noise "
            "in the indices: let the model return more digits."
        )

    notes, told = [], np.zeros(len(names), dtype=bool)
    for size, text in ((np.sqrt(shares), scatters), (jumps, is_rough), (rounding, is_rounded)):
        found = (size > NEGLIGIBLE) & ~told
        notes += _for_each_output(sampler, np.where(found, size, 0), text)
        told |= found
    return notes


def _on_infinity(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    def text(i: int) -> str:
        has_ranks = method.given_data and sample.infinite[i] < 1
        return (
            f"{sample.names[i]} is infinite for {100 * sample.infinite[i]:.3g}% of the designs, so "
            "it has no mean or variance"
            + (
                ". Its indices rest on the order of its values."
                if has_ranks
                else ", and no indices."
            )
        )

    notes = _for_each_output(sampler, sample.infinite, text)
    if not method.given_data and ((sample.infinite > 0) & (sample.infinite < 1)).any():
        notes.append(Hint("method='pawn' and 'delta' take an output that is sometimes infinite."))
    return notes


def _on_missing(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    """How many designs have no answer, where they are, and what was done about them."""
    notes = []

    def outcome(share: float) -> str:
        if share <= method.most_missing:
            return method.treatment
        bears = f"at most {method.most_missing:.0%}" if method.most_missing else "none"
        advice = " or use the PAWN method" if share <= Pawn.most_missing else ""
        return (
            f"This method can do without {bears} of its designs, so the indices are NaN: narrow "
            f"the inputs to where the model works{advice}."
        )

    def is_missing(i: int) -> str:
        share = sample.missing[i]
        return (
            f"The model gave no {sample.names[i]} for {100 * share:.3g}% of the designs. "
            f"{outcome(share)}"
        )

    least = sample.missing.min() if sampler.failure_count else 0.0
    if least:
        declaration = sampler.evaluator.case.declaration
        where = locate_failures(declaration, sampler.space, sampler.failed_points)
        share = sampler.failure_count / sampler.design_count
        notes.append(
            f"{sampler.failure_count:,} of {sampler.design_count:,} designs failed "
            f"({100 * share:.3g}%). {where} {outcome(least)}"
        )
    return notes + _for_each_output(sampler, sample.missing - least, is_missing)


def locate_failures(declaration: Declaration, space: InputSpace, failed: NDArray) -> str:
    """A sentence on the failed points of the cube, of shape (n, dimension)."""
    # A method moves one input at a time, so several failed designs may be one event.
    events = min(len(np.unique(factor)) for factor in failed.T)
    found = []
    for factor, u, values in zip(space.factors, failed.T, space.values(failed), strict=True):
        unit = declaration.unit(factor.name)
        share, text = _confined(factor, u, values, f" {unit}" if unit else "")
        # The chance that so many points, thrown at random, keep to so small a part.
        if events * share ** (events - 1) < _BY_CHANCE / space.dimension and share < _WIDEST_PART:
            found.append((share, text))
    if not found:
        return "No one input's range sets them apart."
    return f"They have {' and '.join(text for _, text in sorted(found)[:_MOST_NAMED])}."


def _confined(factor: Factor, u: NDArray, values: NDArray, unit: str) -> tuple[float, str]:
    """The share of a factor's range that holds the points, and that part in words."""
    distinct = sorted(set(values.tolist()), key=None if factor.ordered else str)
    if not factor.ordered or (factor.levels and len(distinct) <= 2):
        listed = " or ".join(map(str, distinct[:_MOST_LABELS]))
        listed += " or others" if len(distinct) > _MOST_LABELS else ""
        return len(distinct) / factor.levels, f"{factor.label} = {listed}{unit}"
    order = np.argsort(u)
    u, values = u[order], values[order]
    gap = int(np.argmax(np.diff(u))) if len(u) > 1 else 0
    # Enough digits to tell the ends apart, for a tolerance on a large value.
    size, width = np.abs(values).max(), values[-1] - values[0]
    digits = 2 + (math.ceil(math.log10(size / width)) if size > width > 0 else 1)
    low, high = (f"{value:.{digits}g}" for value in values[[0, -1]])
    if len(u) > 1 and u[gap + 1] - u[gap] > 1 - (u[-1] - u[0]):
        below, above = (f"{value:.{digits}g}" for value in values[gap : gap + 2])
        return 1 - (u[gap + 1] - u[gap]), f"{factor.label} outside {below} to {above}{unit}"
    return u[-1] - u[0], f"{factor.label} from {low} to {high}{unit}"
