"""What the reader must know about the inputs, and about noisy, infinite or missing outputs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.failures import locate_failures
from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.output_sample import OutputSample
from explorer.analyses.sensitivity.pawn import Pawn
from explorer.analyses.sensitivity.sampler import Sampler
from explorer.declare.case import Case
from explorer.errors import Caveat, Hint
from explorer.noise import NEGLIGIBLE
from explorer.words import a_few, percent

# Noise is measured with one pair of runs for this many designs of the sample, within limits.
_DESIGNS_FOR_A_PAIR, _LEAST_PAIRS, _MOST_PAIRS = 20, 4, 256
_POINTS_FOR_RULES = 1_024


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
