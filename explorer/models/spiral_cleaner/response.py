"""The worst pitch, sag and moment of a batch of spirals, over rotation and load ripple.

A quantity in the steady state is a(χ) + b(χ) cos θ + c(χ) sin θ, where χ = 2ωt and θ is the phase
of the load's ripple. A "wave" holds the Fourier coefficients of a, b and c on its last two axes.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.peaks import periodic_peak, phases
from explorer.models.sheet import Array
from explorer.models.spiral_cleaner import beam, physics, vibration
from explorer.models.spiral_cleaner.fourier import fourier_fit, fourier_terms
from explorer.models.spiral_cleaner.whirl import Whirl, at_crest, whirl_of

# The compliance adds one harmonic to the moment's.
TERMS = 2 * (vibration.HARMONICS + 1) + 1
# Grids from which a peak is refined: two points to each term in a turn, and fewer for the ripple's
# and a static pitch's single harmonic. The coarse one only picks the coils that are worth refining.
TURN_POINTS, STATIC_POINTS, RIPPLE_POINTS, COARSE_RIPPLE_POINTS = 2 * TERMS, 12, 8, 6
# The coarse grid misses a peak by less than this share of the range that it sees.
COARSE_ERROR = 0.25
# Nearer the tip than this the moment is never the greatest.
MOMENT_STATIONS = np.linspace(0, 0.7, 8)


class Spirals(NamedTuple):
    """One value for each design, in the units of `physics`."""

    pitch: Array
    stretch: Array
    radius: Array
    length: Array
    compliance: Array
    swing: Array
    load: Array
    weight: Array
    load_ripple: Array
    speed_ratio: Array
    ripple_ratio: Array
    damping: Array
    unbalance: Array  # the amplitude of its load

    @property
    def wavenumber(self) -> Array:
        return 4 * np.pi * self.length / self.pitch

    def whirl(self) -> Whirl:
        return whirl_of(self.wavenumber / 2, self.speed_ratio, self.damping)


class Coils(NamedTuple):
    """The coils of all designs, one after another."""

    design: Array  # of each coil
    first: Array  # each design's first coil
    far_end: Array  # distance from the hub
    spacing: Array
    radius: Array
    influence: Array  # on each coil's drop and two slopes, by term and shape
    tip: Array  # influence on each design's tip deflection


def worst_response(**columns: Array) -> dict[str, Array]:
    """The extremes for the fields of `Spirals`. They mean nothing where `stable` is false."""
    spirals = Spirals(**columns)
    ripple = beam.rippled_flexibility(spirals.wavenumber, spirals.swing)
    coils = coils_of(spirals)
    amounts = steady_amounts(spirals, ripple)
    sag = spirals.load * coils.tip[:, 0, 0, 0]
    sag_swing = spirals.load * np.hypot(coils.tip[:, 0, 1, 0], coils.tip[:, 0, 2, 0])
    moments = beam.moments(MOMENT_STATIONS) @ amounts[:, 0].reshape(-1, beam.SHAPES, 3 * TERMS)
    moments = moments.reshape(-1, len(MOMENT_STATIONS), 3, TERMS)
    coil_waves = waves(coils.influence, amounts[coils.design])
    tip, moments = greatest_size(waves(coils.tip, amounts))[:, 0], greatest_size(moments)
    if spirals.unbalance.any():
        # The rest changes little in a turn, so the whirl is added at its worst phase.
        coil_waves = with_whirl(coil_waves, whirl_of_coils(spirals, coils), coils)
        tip = tip + np.abs(whirl_at(spirals, np.arange(len(tip)), spirals.length)[:, 1])
        moments = moments + spirals.unbalance[:, None] * np.abs(
            spirals.whirl().moments(MOMENT_STATIONS)
        )
    return {
        "stable": vibration.is_stable(ripple, spirals.speed_ratio, spirals.damping),
        "static_pitch": np.maximum.reduceat(static_pitches(spirals, coils), coils.first),
        "static_deflection": sag + sag_swing,
        "max_pitch": _widest_pitch(coil_waves, coils),
        "tip_deflection": tip,
        "moment": moments.max(axis=1) * np.square(spirals.length),
    }


def coils_of(spirals: Spirals) -> Coils:
    counts = physics.coil_count(spirals.length, spirals.pitch)
    first = np.cumsum(counts) - counts
    design = np.repeat(np.arange(len(counts)), counts)
    far_end = (np.arange(len(design)) - first[design] + 1) * spirals.pitch[design]
    both = influence_at(
        spirals, np.r_[design, np.arange(len(counts))], np.r_[far_end, spirals.length]
    )
    far, tip = both[: len(design)], both[len(design) :]
    return Coils(
        design=design,
        first=first,
        far_end=far_end,
        spacing=(spirals.pitch + spirals.stretch)[design],
        radius=spirals.radius[design],
        influence=_drop_and_slopes(far, first),
        tip=tip[:, 1:],
    )


def _drop_and_slopes(far: Array, first: Array) -> Array:
    """Each coil's drop and two slopes, from the slope and deflection at the coils' far ends."""
    near = np.roll(far, 1, axis=0)
    near[first] = 0
    return np.stack([far[:, 1] - near[:, 1], near[:, 0], far[:, 0]], axis=1)


def influence_at(spirals: Spirals, design: Array, z: Array) -> Array:
    """`beam.influence` at the places z on the given designs, for loads in N/mm."""
    x = z / spirals.length[design]
    unit = beam.influence(x, spirals.wavenumber[design], spirals.swing[design])
    return unit * _bending_scale(spirals, design)[:, :, None, None]


def whirl_at(spirals: Spirals, design: Array, z: Array) -> Array:
    """Complex amplitudes of the whirl's slope and deflection at the places z."""
    unit = spirals.whirl().bent(design, z / spirals.length[design])
    return unit * (spirals.unbalance[design, None] * _bending_scale(spirals, design))


def _bending_scale(spirals: Spirals, design: Array) -> Array:
    """c L³ and c L⁴, which turn the unit beam's slope and deflection into the spiral's."""
    length = spirals.length[design]
    slope = spirals.compliance[design] * length * length * length
    return np.stack([slope, slope * length], axis=1)


def whirl_of_coils(spirals: Spirals, coils: Coils) -> Array:
    """Complex amplitudes of each coil's drop and two slopes."""
    return _drop_and_slopes(whirl_at(spirals, coils.design, coils.far_end), coils.first)


def with_whirl(coil_waves: Array, whirling: Array, coils: Coils) -> Array:
    """The coils' waves, with the whirl at the instant when it opens each coil most."""
    mean = coil_waves[:, :, 0, 0]

    def pitch(states: Array) -> Array:
        return _pitch(mean + states, coils.spacing, coils.radius)

    opening = pitch(whirling.real) - pitch(-whirling.real)
    opening = opening + 1j * (pitch(whirling.imag) - pitch(-whirling.imag))
    opened = coil_waves.copy()
    opened[:, :, 0, 0] += at_crest(whirling, of=opening[:, None])
    return opened


def steady_amounts(spirals: Spirals, ripple: Array) -> Array:
    """Waves of the amount of each shape, N/mm, times 1, cos χ and sin χ: design, term, shape."""
    forcing = np.stack([np.zeros_like(spirals.ripple_ratio), spirals.ripple_ratio], axis=1)
    harmonics = vibration.harmonic_balance(ripple, spirals.speed_ratio, forcing, spirals.damping)
    turn = phases(TERMS)
    unit = harmonics.swapaxes(2, 3) @ np.exp(1j * np.outer(vibration.ORDERS, turn))
    mean = (spirals.load + spirals.weight)[:, None, None] * unit[:, 0].real
    swing = (spirals.load * spirals.load_ripple)[:, None, None]
    values = np.stack([mean, swing * unit[:, 1].real, -swing * unit[:, 1].imag], axis=2)
    fits = fourier_terms(turn, 3)[:, :, None] * fourier_fit(TERMS)
    amounts = values.reshape(-1, 1, 3 * beam.SHAPES, TERMS) @ fits
    return amounts.reshape(-1, 3, beam.SHAPES, 3, TERMS)


def waves(influence: Array, amounts: Array) -> Array:
    """Waves of the quantities whose influence is given, by row and quantity."""
    rows, quantities = influence.shape[:2]
    inner = 3 * beam.SHAPES
    product = influence.reshape(rows, quantities, inner) @ amounts.reshape(rows, inner, 3 * TERMS)
    return product.reshape(rows, quantities, 3, TERMS)


def greatest_size(wave: Array) -> Array:
    """The greatest absolute value of each wave."""

    def over_ripple(turn: Array) -> Array:
        mean, cos, sin = np.moveaxis(wave @ fourier_terms(turn, TERMS), -2, 0)
        return np.abs(mean) + np.sqrt(cos * cos + sin * sin)

    return periodic_peak(over_ripple, TURN_POINTS)


def static_pitches(spirals: Spirals, coils: Coils) -> Array:
    """Each coil's greatest pitch in a slow turn under the load alone."""
    series = spirals.load[coils.design, None, None] * coils.influence[..., 0]

    def pitch(turn: Array) -> Array:
        return _pitch(series @ fourier_terms(turn, 3), coils.spacing, coils.radius)

    return periodic_peak(pitch, STATIC_POINTS)


def greatest_pitches(wave: Array, spacing: Array, radius: Array) -> Array:
    """Each coil's greatest pitch, from the waves of its drop and two slopes."""

    def over_ripple(turn: Array) -> Array:
        parts = _at_turn(wave, turn)
        return periodic_peak(
            lambda ripple: _pitch(_at_ripple(parts, ripple), spacing, radius), RIPPLE_POINTS
        )

    return periodic_peak(over_ripple, TURN_POINTS)


def _widest_pitch(wave: Array, coils: Coils) -> Array:
    """The greatest pitch of each design. Only coils that may hold it are searched closely."""
    states = _at_ripple(_at_turn(wave, phases(TERMS)), phases(COARSE_RIPPLE_POINTS))
    coarse = _pitch(states, coils.spacing, coils.radius).reshape(-1, COARSE_RIPPLE_POINTS * TERMS)
    high, low = coarse.max(axis=1), coarse.min(axis=1)
    highest = np.maximum.reduceat(high, coils.first)[coils.design]
    rivals = high + COARSE_ERROR * (high - low) >= highest
    high[rivals] = greatest_pitches(wave[rivals], coils.spacing[rivals], coils.radius[rivals])
    return np.maximum.reduceat(high, coils.first)


def _at_turn(wave: Array, turn: Array) -> Array:
    values = wave.reshape(-1, 9, TERMS) @ fourier_terms(turn, TERMS)
    return values.reshape(-1, 3, 3, turn.shape[-1])


def _at_ripple(parts: Array, ripple: Array) -> Array:
    if ripple.ndim == 1:
        return parts.swapaxes(2, 3) @ fourier_terms(ripple, 3)
    # Long last axes keep NumPy's inner loops efficient.
    mean, cos, sin = np.moveaxis(parts[:, :, :, None], 2, 0)
    ripple = np.ascontiguousarray(ripple.swapaxes(1, 2))[:, None]
    return (mean + cos * np.cos(ripple) + sin * np.sin(ripple)).swapaxes(2, 3)


def _pitch(states: Array, spacing: Array, radius: Array) -> Array:
    column = (-1,) + (1,) * (states.ndim - 2)
    drop, slope, next_slope = states.swapaxes(0, 1)
    return physics.opened_pitch(
        drop, slope, next_slope, spacing.reshape(column), radius.reshape(column)
    )
