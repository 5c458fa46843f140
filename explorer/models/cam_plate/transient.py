"""The needle's blow on a plate that has mass.

The cam's face lifts at a constant speed, and presses on the needle through the needle's spring.
First the drag holds the needle still. Once the force has reached the drag, the needle moves against
it. Both stages are linear, so each is a sum of vibrations. Without mass this is equation (5).

All is dimensionless. The units are the needle's mass, the lifting speed, and the stiffness of
needle and plate in series. Arrays have a row for each design.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.cam_plate.beam import ROOTS, mode_shapes
from explorer.models.peaks import peak_place
from explorer.models.sheet import Array

# Above this frequency ratio the plate's inertia has no effect, and eigenvalues would lose digits.
GREATEST_FREQUENCY_RATIO = 300
# The blow is the needle's first swing. It peaks a quarter of a period after the needle starts.
PERIODS_FOLLOWED = 0.5
# Enough for the start of the needle's motion to settle to round-off, where the law holds.
BREAKAWAY_STEPS = 12
TIME_POINTS = 64
# Six points of the grid to a cycle.
RESOLVED_FREQUENCY = 2 * np.pi * TIME_POINTS / 6
# On a softer or heavier plate the needle sticks again or bounces off before the stress has peaked.
LEAST_STIFFNESS_RATIO = 0.25
LEAST_FREQUENCY_RATIO = 0.7


class Swing(NamedTuple):
    """The loads on the plate while the needle moves: its force, then each mode's inertia."""

    steady: Array  # by design and load
    amplitudes: Array  # by design, load and vibration
    phases: Array  # by design and vibration
    frequencies: Array  # likewise, in radians for the whole time that is followed

    def loads_at_peaks(self, effects: Array) -> Array:
        """The loads when each effect is greatest. Both are by design, effect and load."""
        sizes = effects @ self.amplitudes
        # A vibration too fast for the grid has a crest near any instant, so it counts in full.
        fast = np.clip(self.frequencies / RESOLVED_FREQUENCY - 1, 0, 1)[:, None]

        def slow(time: Array) -> Array:
            """By design, effect, vibration and time."""
            angle = self.frequencies[:, None, :, None] * time[..., None, :]
            return (1 - fast[..., None]) * np.cos(angle - self.phases[:, None, :, None])

        instant = peak_place(lambda time: (sizes[:, :, None] @ slow(time))[:, :, 0], TIME_POINTS)
        shares = slow(instant)[..., 0] + fast * np.sign(sizes)
        return self.steady[:, None] + shares @ self.amplitudes.swapaxes(1, 2)


def needle_swing(impact: Array, flexibility: Array, frequency_ratio: Array, drag: Array) -> Swing:
    """`flexibility` is l³/(E I), and `frequency_ratio` the plate's first natural frequency."""
    ratio = np.minimum(frequency_ratio, GREATEST_FREQUENCY_RATIO)[:, None]
    natural = ratio * np.square(ROOTS / ROOTS[0])
    root_mass = ROOTS[0] ** 2 / (ratio * np.sqrt(flexibility)[:, None])
    shapes = mode_shapes(impact).T
    # How far each mode, at unit modal mass, moves the point of impact.
    reach = shapes / root_mass
    # The modes that are left out yield at once, in series with the needle.
    contact = 1 / (1 - np.square(reach / natural).sum(axis=1, keepdims=True))
    moved, speed = _state_at_breakaway(natural, reach, contact, drag[:, None])

    # The needle joins as coordinate 0. Motion is now measured from steady sliding.
    moved = moved - reach * drag[:, None] / np.square(natural)
    moved = _after(-(reach * moved).sum(axis=1), moved)
    speed, reach = _after(-1.0, speed), _after(1.0, reach)
    frequencies, vibrations = _vibrations(_after(0.0, natural), reach, contact)
    force = -contact[:, :, None] * (reach[:, None] @ vibrations)
    elastic = (np.square(natural) * root_mass)[:, :, None] * vibrations[:, 1:]
    loads = np.concatenate([force, elastic - shapes[:, :, None] * force], axis=1)
    cosines, sines = (moved[:, None] @ vibrations)[:, 0], (speed[:, None] @ vibrations)[:, 0]
    sines = sines / frequencies
    return Swing(
        steady=_after(drag, np.zeros_like(natural)),
        amplitudes=loads * np.hypot(cosines, sines)[:, None],
        phases=np.arctan2(sines, cosines),
        frequencies=2 * np.pi * PERIODS_FOLLOWED * frequencies / frequencies[:, :1],
    )


def _state_at_breakaway(
    natural: Array, reach: Array, contact: Array, drag: Array
) -> tuple[Array, Array]:
    """The modes' deflections and speeds when the force on the held needle first equals the drag."""
    frequencies, vibrations = _vibrations(natural, reach, contact)
    coupling = (reach[:, None] @ vibrations)[:, 0]
    # Under the ramp, each vibration moves by `rates` × (t - sin(ωt)/ω).
    rates = contact * coupling / np.square(frequencies)
    relief = contact * coupling * rates
    greatest_bend = (relief * frequencies).sum(axis=1, keepdims=True)

    time = drag / contact
    for _ in range(BREAKAWAY_STEPS):
        angle = frequencies * time
        eased = (relief * (time - np.sin(angle) / frequencies)).sum(axis=1, keepdims=True)
        missing = np.maximum(drag - contact * time + eased, 0)
        slope = contact - (relief * (1 - np.cos(angle))).sum(axis=1, keepdims=True)
        # Newton's step, shortened so that it cannot pass the first root.
        time = time + 2 * missing / (slope + np.sqrt(slope * slope + 2 * greatest_bend * missing))
    angle = frequencies * time
    moved, speed = rates * (time - np.sin(angle) / frequencies), rates * (1 - np.cos(angle))
    return (vibrations @ moved[..., None])[..., 0], (vibrations @ speed[..., None])[..., 0]


def _vibrations(natural: Array, reach: Array, contact: Array) -> tuple[Array, Array]:
    """Frequencies, and shapes in columns, of unit masses that are joined by the contact spring."""
    own = np.square(natural)[:, None] * np.eye(natural.shape[1])
    squares, shapes = np.linalg.eigh(own + (contact * reach)[:, :, None] * reach[:, None])
    return np.sqrt(squares), shapes


def _after(first: Array, rest: Array) -> Array:
    return np.column_stack([np.broadcast_to(first, len(rest)), rest])
