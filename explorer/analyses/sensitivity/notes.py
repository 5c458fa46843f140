"""What the reader must know about the outputs: noisy, rounded, infinite or missing."""

import math

from explorer.analyses.sensitivity.failures import locate_failures
from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.noise import NEGLIGIBLE
from explorer.analyses.sensitivity.pawn import Pawn
from explorer.analyses.sensitivity.sampler import OutputSample, Sampler
from explorer.errors import Caveat

# Noise is measured with one pair of runs for this many designs of the sample, within limits.
_DESIGNS_FOR_A_PAIR, _LEAST_PAIRS, _MOST_PAIRS = 20, 4, 256


def on_outputs(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    return [
        *_on_noise(sampler, method, sample),
        *_on_missing(sampler, method, sample),
        *_on_infinity(method, sample),
    ]


def _on_noise(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    pairs = min(_MOST_PAIRS, max(_LEAST_PAIRS, sample.values[0].size // _DESIGNS_FOR_A_PAIR))
    noises, jumps, notes = sampler.noise(sample, pairs), sampler.jumps(sample), []
    for i, name in enumerate(sample.names):
        std, share, step = sample.finite_std[i], noises[i].share, sample.rounding[i]
        unit = sampler.evaluator.case.declaration.unit(name)
        unit = f" {unit}" if unit else ""
        if share > NEGLIGIBLE**2:
            notes.append(
                f"{name} is noisy: runs of the same design scatter by about "
                f"{std * math.sqrt(share):.2g}{unit}, which is {_percent(share)} of its variance. "
                f"{method.effect_of_noise}"
            )
        elif jumps[i] > NEGLIGIBLE:
            notes.append(
                f"{name} is noisy: it jumps by about {std * jumps[i]:.2g}{unit} between designs "
                "that are almost the same, as when a mesh changes. The indices count that noise "
                "as an effect of the inputs."
            )
        elif std and step / math.sqrt(12) > NEGLIGIBLE * std:
            notes.append(
                f"{name} changes in steps of {step:.3g}{unit}, and its standard deviation is only "
                f"{std:.3g}{unit}. If it is rounded, the rounding acts as noise in the indices: "
                "let the model return more digits."
            )
    return list(map(Caveat, notes))


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _on_infinity(method: Method, sample: OutputSample) -> list[str]:
    outcome = (
        "Its indices rest on the order of its values alone."
        if method.uses_ranks
        else "So this method gives it no indices; method='pawn' and 'delta' do."
    )
    return [
        f"{name} is infinite for {100 * share:.3g}% of the designs, and has no mean or variance. "
        + (outcome if share < 1 else "It has no indices.")
        for name, share in zip(sample.names, sample.infinite, strict=True)
        if share
    ]


def _on_missing(sampler: Sampler, method: Method, sample: OutputSample) -> list[str]:
    """How many designs have no answer, where they are, and what was done about them."""
    evaluator, notes = sampler.evaluator, []

    def outcome(share: float) -> str:
        if share <= method.most_missing:
            return method.treatment
        bears = f"at most {method.most_missing:.0%}" if method.most_missing else "none"
        advice = " or use method='pawn'" if share <= Pawn.most_missing else ""
        return (
            f"This method can do without {bears} of its designs, so the indices are NaN: narrow "
            f"the inputs to where the model works{advice}."
        )

    least = sample.missing.min() if evaluator.failure_count else 0.0
    if least:
        where = locate_failures(evaluator.case.declaration, sampler.space, sampler.failed_points)
        share = evaluator.failure_count / evaluator.count
        notes.append(
            f"{evaluator.failure_count:,} of {evaluator.count:,} designs failed "
            f"({100 * share:.3g}%). {where} {outcome(least)}"
        )
    return notes + [
        f"The model gave no {name} for {100 * share:.3g}% of the designs. {outcome(share)}"
        for name, share in zip(sample.names, sample.missing, strict=True)
        if share > least
    ]
