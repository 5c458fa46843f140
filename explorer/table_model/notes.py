"""What every result of a surrogate model says: that it is one, its error, and where it guesses."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from explorer.errors import Caveat, ExplorerError
from explorer.runs import Runs
from explorer.surrogates.learning_curve import POOR_ERROR, advice_on_runs
from explorer.surrogates.validation import neighbourhoods, ranges
from explorer.table_model.fitted import MOST_ROWS, FittedFunction, fit_output
from explorer.words import a_few, error_percent

_MOST_LEVELS_OF_A_GRID = 5
_TRIAL_POINTS = 1_000
# A point is in a gap if it is this much further from the runs than nearly all are from each other.
_GAP, _NEARLY_ALL = 1.5, 0.95
_MOST_IN_GAPS = 0.15  # of the box; the corners of an even sample make up less


def notes_on(runs: Runs, function: FittedFunction) -> list[str]:
    x = function.features(runs.inputs)
    ranked = sorted(function.error, key=function.error.__getitem__, reverse=True)
    errors = a_few([f"{error_percent(function.error[name])} for {name}" for name in ranked])
    rows = f"{len(x):,}" if len(x) <= MOST_ROWS else f"{MOST_ROWS:,} of {len(x):,}"
    what = (
        f"The model is a surrogate, fitted to {rows} runs. Its cross-validated error, as a share "
        f"of the standard deviation, is {errors}. Check a chosen design by a real run or test."
    )
    notes: list[str] = [
        *map(Caveat, [*_on_poor_fit(runs, function, x, ranked), what, *_on_gaps(runs, x)])
    ]
    if left_out := runs.total - len(runs):
        notes.append(
            Caveat(
                f"The surrogate leaves out {left_out:,} of the table's rows, which failed or "
                "are incomplete. It gives an answer for those designs all the same."
            )
        )
    for name, values in runs.outputs.items():
        if lacking := int(np.isnan(values).reshape(len(x), -1).any(axis=1).sum()):
            notes.append(f"The surrogate's table lacks {name} in {lacking:,} of its rows.")
    return [*notes, *_on_levels(runs)]


def _on_poor_fit(runs: Runs, function: FittedFunction, x: NDArray, ranked: list[str]) -> list[str]:
    if not (poor := [name for name in ranked if function.error[name] > POOR_ERROR]):
        return []
    worst, count = poor[0], min(len(x), MOST_ROWS)
    half = np.random.default_rng(0).permutation(len(x))[: count // 2]
    try:
        error_of_half = fit_output(worst, x[half], runs.outputs[worst][half])[1]
    except ExplorerError:  # too few rows
        error_of_half = np.nan
    advice = advice_on_runs(count, function.error[worst], error_of_half)
    return [
        f"The surrogate fits {a_few(poor)} poorly, so its numbers are only a rough guide. "
        f"{advice} No number of runs makes up for noise, or for an input that the table lacks."
    ]


def _on_gaps(runs: Runs, x: NDArray) -> list[str]:
    """Runs along a line or around an optimum leave most of their own ranges untried."""
    generator, trials = np.random.default_rng(0), []
    x = x[np.unique(neighbourhoods(x), return_index=True)[1]]
    x = x[generator.permutation(len(x))[:MOST_ROWS]]
    for column in x.T:
        # An input that has few values is tried at those; the note on levels tells of the rest.
        levels = np.unique(column)
        is_stepped = len(levels) <= len(column) / 2
        between = generator.uniform(levels[0], levels[-1], _TRIAL_POINTS)
        trials.append(generator.choice(levels, _TRIAL_POINTS) if is_stepped else between)
    trial, start = np.column_stack(trials), 0
    for values in runs.inputs.values():
        width = len(set(values.tolist())) if values.dtype == object else values[0].size
        if values.dtype == object:  # exactly one label at a time
            trial[:, start : start + width] = np.eye(width)[
                generator.integers(width, size=len(trial))
            ]
        start += width
    scale = ranges(x)
    tree = KDTree(x / scale)
    spacing = np.quantile(tree.query(x / scale, k=2)[0][:, 1], _NEARLY_ALL)
    in_gaps = np.mean(tree.query(trial / scale)[0] > _GAP * spacing)
    if in_gaps <= _MOST_IN_GAPS:
        return []
    return [
        f"About {in_gaps:.0%} of the designs within the table's ranges are far from all of its "
        "runs. There the surrogate extrapolates, and its error may be much larger than stated."
    ]


def _on_levels(runs: Runs) -> list[str]:
    coarse = []
    for name, values in runs.inputs.items():
        if (
            values.dtype != object
            and 1 < len(levels := np.unique(values)) <= _MOST_LEVELS_OF_A_GRID
        ):
            is_count = (np.diff(levels) == 1).all() and not (levels % 1).any()
            if not is_count and len(levels) < len(values):
                coarse.append(name)
    if not coarse:
        return []
    return [
        f"The surrogate's table has only a few values of {a_few(coarse)}. The error was measured "
        "at those values, and may be larger between them."
    ]
