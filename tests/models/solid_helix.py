"""The spiral as a CalculiX solid, and its steady running from the solid's modes.

The motion is solved in axes that turn with the spiral, where its stiffness is constant and gravity
turns. This shares neither the equivalent beam nor the harmonic balance with the model.
"""

import numpy as np

from tests.models.calculix import Solid

GRAVITY = 9806.65
MODES = 10
BRICKS_IN_A_COIL = 16


class SolidHelix:
    def __init__(self, inputs, across=2):
        self.inputs = inputs
        pitch, radius, length = inputs["pitch"], inputs["radius"], inputs["length"]
        # Whole bricks from the hub, so that nodes lie a coil apart, and an odd one at the tip.
        count = round(BRICKS_IN_A_COIL * length / pitch)
        ends = np.r_[np.arange(count) * pitch / BRICKS_IN_A_COIL, length]
        self.z = np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), ends)
        angle, zero = 2 * np.pi * self.z / pitch, 0 * self.z
        outward = np.column_stack([np.cos(angle), np.sin(angle), zero])
        self.centres = radius * outward + np.outer(self.z, [0, 0, 1])
        along = 2 * np.pi * radius * np.cross([0, 0, 1], outward) + [0, 0, pitch]
        self.wire_per_length = np.linalg.norm(along[0]) / pitch
        sideways = np.cross(along, outward) / np.linalg.norm(along[0])

        # A square mapped onto the wire's disc, with evenly spaced nodes on its rim.
        u, v = np.meshgrid(*[np.linspace(-1, 1, 2 * across + 1)] * 2, indexing="ij")
        reach = np.maximum(np.abs(u), np.abs(v))
        turn = np.where(np.abs(u) >= np.abs(v), v * np.sign(u), 2 * reach - u * np.sign(v))
        disc = reach * np.exp(0.25j * np.pi * turn / np.maximum(reach, 1e-9))
        disc *= np.where(np.abs(u) >= np.abs(v), np.sign(u), np.sign(v))
        disc = inputs["wire_diameter"] / 2 * (reach * disc + (1 - reach) * (u + 1j * v))
        grid = (
            self.centres
            + disc.real[..., None, None] * outward
            + disc.imag[..., None, None] * sideways
        )

        material = {name: inputs[name] for name in ("modulus", "poisson", "density")}
        solid = Solid(grid, [0], **material)
        loads = ["GRAV,1,1,0,0", "GRAV,1,0,1,0", "CENTRIF,1,0,0,0,0,0,1"]
        steps = [["*STATIC", "*DLOAD,OP=NEW", f"ALL,{load}"] for load in loads]
        moved, stress, self.frequencies = solid.solve(*steps, ["*FREQUENCY", str(MODES)])
        self.moved = moved[:, solid.node[across, across]]
        # The rim in the first two coils, but for the clamp and the flat corners of the bricks.
        rim = solid.node[(reach == 1) & (np.abs(u) != np.abs(v))][:, 2 : 4 * BRICKS_IN_A_COIL : 2]
        self.stress = stress[:, rim.ravel()]
        self.line_mass = inputs["density"] * 1e-12 * np.pi * inputs["wire_diameter"] ** 2 / 4
        self.line_mass *= self.wire_per_length

    def static(self):
        """Under the load alone, at the worst angle."""
        turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)
        amounts = np.zeros((len(turn), 3 + MODES))
        amounts[:, :2] = self.inputs["load"] / 1e3 / self.line_mass * self._down(turn)[:, :2]
        return self._extremes(amounts, turn)

    def running(self, **changes):
        """The extremes in steady running, and the first natural frequency."""
        inputs = self.inputs | changes
        speed, load = inputs["speed"], inputs["load"] / 1e3
        heavier = 1 + inputs["moving_heap"] * load / GRAVITY / self.line_mass
        damping = 2 * inputs["damping_ratio"] * self.frequencies[0] / np.sqrt(heavier)
        masses = self.line_mass * np.gradient(self.z) * np.r_[0.5, np.ones(len(self.z) - 2), 0.5]
        modes = self.moved[3:]
        spin = np.einsum("n,ina,jna->ij", masses, modes, np.cross([0, 0, 1], modes))
        flat = np.einsum("n,ina,jna->ij", masses, modes[..., :2], modes[..., :2])
        pulls = np.broadcast_arrays([1, 0, 0], [0, 1, 0], self.centres * [1, 1, 0])
        forces = np.einsum("n,ina,kna->ik", masses, modes, pulls)
        springs, unit = np.diag(self.frequencies**2), np.eye(MODES)

        def response(amounts, rate):
            """Of the static results and the modes, under static loads × exp(i rate t)."""
            inertia = -(rate**2) * unit + 2j * rate * speed * spin - speed**2 * flat
            drag = damping * (1j * rate * unit + speed * spin)
            force = forces @ amounts
            moved = np.linalg.solve(springs + heavier * (inertia + drag), force)
            return np.r_[amounts, moved - np.linalg.solve(springs, force)]

        turn, ripple = (
            phase.ravel()
            for phase in np.meshgrid(*(np.arange(n) * 2 * np.pi / n for n in (32, 12)))
        )
        down, per_mass = np.array([1, 1j, 0]), load / self.line_mass
        amounts = response(np.array([0, 0, inputs["unbalance"] * speed**2]), 0).real
        swing = per_mass * inputs["load_ripple"] / 2
        for order, size in ((0, per_mass + GRAVITY), (1, swing), (-1, swing)):
            part = response(size * down, speed + order * inputs["ripple_frequency"])
            amounts = amounts + np.outer(np.exp(1j * (turn + order * ripple)), part).real
        return self._extremes(amounts, turn) | {
            "natural_frequency": self.frequencies[0] / np.sqrt(heavier)
        }

    def _down(self, turn):
        return np.column_stack([np.cos(turn), -np.sin(turn), 0 * turn])

    def _extremes(self, amounts, turn):
        moved = np.tensordot(amounts, self.moved, 1)
        points, coil = self.centres + moved, 2 * BRICKS_IN_A_COIL
        pitches = np.linalg.norm(points[:, coil:-2] - points[:, : -coil - 2], axis=2)
        xx, yy, zz, xy, yz, zx = np.moveaxis(np.tensordot(amounts[::3], self.stress, 1), 2, 0)
        tensors = np.array([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]]).transpose(2, 3, 0, 1)
        principal = np.linalg.eigvalsh(tensors)
        return {
            "max_pitch": pitches.max(),
            "tip_deflection": (moved[:, -1] * self._down(turn)).sum(axis=1).max(),
            "wire_stress": (principal[..., 2] - principal[..., 0]).max(),
        }
