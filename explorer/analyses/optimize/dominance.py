"""Measures of a set of designs with several objectives, on plain arrays."""

import numpy as np
from numpy.typing import NDArray

# The corner that bounds the hypervolume, where the front spans 0 to 1 in each objective.
_CORNER = 1.1


def undominated(objectives: NDArray) -> NDArray[np.bool_]:
    """Of designs with equal objectives, only one is kept."""
    import moocore

    return moocore.is_nondominated(objectives) if len(objectives) else np.zeros(0, dtype=bool)


def span(front: NDArray) -> NDArray:
    size = np.abs(front).max(axis=0)
    return np.where(np.ptp(front, axis=0) > 1e-14 * size, np.ptp(front, axis=0), size + (size == 0))


def normalised(objectives: NDArray, front: NDArray) -> NDArray:
    return (objectives - front.min(axis=0)) / span(front)


def spread_out(points: NDArray, count: int, taken: NDArray | None = None) -> NDArray:
    """Indices of points, each furthest from those before. With none taken, the extremes lead."""
    chosen = [] if taken is not None else list(dict.fromkeys(points.argmin(axis=0).tolist()))
    apart = np.full(len(points), np.inf)
    for point in points[chosen] if taken is None else taken:
        apart = np.minimum(apart, ((points - point) ** 2).sum(axis=1))
    while len(chosen) < count and apart.max(initial=0.0) > 1e-12:
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen[:count], dtype=int)


def hypervolume(objectives: NDArray, front: NDArray) -> float:
    """The share of the box between the front's best values and the corner that is dominated."""
    points = normalised(objectives, front) / _CORNER
    points = np.maximum(points[(points < 1).all(axis=1)], 0)
    if not len(points):
        return 0.0
    if points.shape[1] <= 4:
        import moocore

        return float(moocore.hypervolume(points, ref=np.ones(points.shape[1])))
    # The exact measure takes exponential time.
    probes = np.random.default_rng(0).random((2000, 1, points.shape[1]))
    return float((probes >= points).all(axis=2).any(axis=1).mean())
