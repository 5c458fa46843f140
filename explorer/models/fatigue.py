"""Fatigue under a reversing stress and a steady one."""

from explorer.models.sheet import Array


def goodman_safety(amplitude: Array, mean: Array, endurance: Array, ultimate: Array) -> Array:
    """1/s = σ_a/σ_D + σ_m/σ_B: Goodman's line, on which a steady stress uses up endurance too.

    >>> goodman_safety(100, 500, 400, 2000)
    2.0
    """
    return endurance / (amplitude + mean * endurance / ultimate)
