"""When a fit is poor, and how many more runs would help it."""

import math

POOR_ERROR = 0.1  # of the standard deviation
# The error falls as a power of the runs: slowly at a step, and quickly for a smooth output.
_SLOWEST_FALL, _USUAL_FALL, _FASTEST_FALL = 0.15, 0.5, 1.5
_MOST_FORETOLD = 10  # times the runs; a guess that goes further would mean nothing
_NEXT_STEP = 4  # times the runs, where the goal is further than that
_NO_PATTERN = 0.9  # an error this large is that of the plain mean, so no trend can be seen


def advice_on_runs(runs: int, error: float = math.nan, error_of_half: float = math.nan) -> str:
    """A sentence on how many more runs would help, going by the error with half of them.

    That one halving is a noisy guide, so its power is taken halfway to the usual one. With
    no error to go by, the advice is to double the runs.

    >>> advice_on_runs(100, 0.2, 0.2 * 2**0.5)
    'About 300 more runs should bring the error to 10%.'
    """
    power = _USUAL_FALL
    if error_of_half > 0:
        seen = min(_FASTEST_FALL, max(_SLOWEST_FALL, math.log2(error_of_half / error)))
        power = math.sqrt(seen * _USUAL_FALL)

    def more(times: float) -> str:
        return f"{float(f'{max(2, (times - 1) * runs):.2g}'):,.0f} more runs"

    if math.isnan(error):
        return f"About {more(2)} would help."
    if error >= _NO_PATTERN:
        return f"No pattern shows yet: it may take {more(_NEXT_STEP)}, or the output is noise."
    if (times := (error / POOR_ERROR) ** (1 / power)) <= _MOST_FORETOLD:
        return f"About {more(times)} should bring the error to {POOR_ERROR:.0%}."
    reached = error / _NEXT_STEP**power
    return f"The error falls slowly: {more(_NEXT_STEP)} should bring it to about {reached:.0%}."
