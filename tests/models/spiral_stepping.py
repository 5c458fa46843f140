"""The spiral by another method, in SI units: point masses, quadrature and time stepping.

It shares no code with the model, and uses neither modes nor harmonics.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

GRAVITY = 9.80665
# Radau IIA with three stages: fifth order, and it damps what the step cannot resolve.
NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
RADAU = (NODES[:, None] ** [1, 2, 3] / [1, 2, 3]) @ np.linalg.inv(np.vander(NODES, increasing=True))


class SteppedSpiral:
    def __init__(self, inputs, *, masses=12, steps=96):
        self.inputs, self.steps = inputs, steps
        self.pitch, self.radius, self.length, self.wire = (
            inputs[name] / 1e3 for name in ("pitch", "radius", "length", "wire_diameter")
        )
        poisson = inputs["poisson"]
        angle = np.arctan2(self.pitch, 2 * np.pi * self.radius)
        bending = inputs["modulus"] * 1e6 * np.pi * (self.wire / 2) ** 4 / 4
        k = {"bulgakov": 1 + 2 * poisson, "rod": poisson}[inputs["stiffness_law"]]
        self.compliance = lambda psi: (
            (1 + k * np.sin(psi) ** 2 * np.cos(angle) ** 2) / (bending * np.sin(angle))
        )
        line_mass = inputs["density"] * np.pi * (self.wire / 2) ** 2 / np.sin(angle)
        self.weight = line_mass * GRAVITY
        self.natural = 3.5160153 / self.length**2 / np.sqrt(self.compliance(np.pi / 4) * line_mass)

        points, weights = np.polynomial.legendre.leggauss(masses)
        self.places = (points + 1) * self.length / 2
        self.masses = line_mass * weights * self.length / 2
        self.coils = np.arange(int(self.length / self.pitch + 1e-9) + 1) * self.pitch
        self.z = np.unique(np.r_[np.linspace(0, self.length, 4001), self.coils, self.places])
        # Moments of a unit force at each mass, then of a unit uniform load.
        self.moments = np.vstack(
            [np.maximum(self.places[:, None] - self.z, 0), (self.length - self.z) ** 2 / 2]
        )
        # sin²ψ holds only 1, cos 2ωt and sin 2ωt, so three rotations give all others.
        self.known = np.arange(3) * np.pi / 3
        compliance = self.compliance(2 * np.pi * self.z / self.pitch + self.known[:, None])
        slope = cumulative_trapezoid(compliance[:, None] * self.moments, self.z, initial=0)
        self.shapes = np.stack([slope, cumulative_trapezoid(slope, self.z, initial=0)], axis=1)

    def bent(self, rotation, places):
        """Slope and deflection, each by rotation, load and place."""
        share = (1 + 2 * np.cos(2 * (rotation[:, None] - self.known))) / 3
        shapes = self.shapes[..., np.searchsorted(self.z, places)]
        return np.einsum("tk,kqlp->qtlp", share, shapes)

    def loads(self, rotation):
        """The forces on the beam and the uniform load, from the state (W, Ẇ, 1, cos θ, sin θ)."""
        n, load = len(self.masses), self.inputs["load"]
        flexibility = self.bent(rotation, self.places)[1].swapaxes(1, 2)
        uniform = np.r_[np.zeros(2 * n), load + self.weight, 0, load * self.inputs["load_ripple"]]
        elastic = np.eye(n, 2 * n + 3) - flexibility[:, :, n:] * uniform
        forces = np.linalg.solve(flexibility[:, :, :n], elastic)
        return np.concatenate([forces, np.tile(uniform, (len(rotation), 1, 1))], axis=1)

    def half_turn(self):
        """The matrices that carry the state from the start of half a turn to each step."""
        n, size = len(self.masses), 2 * len(self.masses) + 3
        rotation = (np.arange(self.steps)[:, None] + NODES).ravel() * np.pi / self.steps
        rates = np.zeros((len(rotation), size, size))
        rates[:, :n, n : 2 * n] = np.eye(n)
        rates[:, n : 2 * n] = -self.loads(rotation)[:, :n] / self.masses[:, None]
        rates[:, n : 2 * n, n : 2 * n] = (
            -2 * self.inputs["damping_ratio"] * self.natural * np.eye(n)
        )
        rates[:, -2:, -2:] = self.inputs["ripple_frequency"] * np.array([[0, -1], [1, 0]])
        rates *= np.pi / self.inputs["speed"] / self.steps
        stages = np.einsum("ij,tjab->tiajb", RADAU, rates.reshape(-1, 3, size, size))
        system = np.eye(3 * size) - stages.reshape(-1, 3 * size, 3 * size)
        maps = [np.eye(size)]
        for step in np.linalg.solve(system, np.tile(np.eye(size), (1, 3, 1)))[:, -size:]:
            maps.append(step @ maps[-1])
        return np.array(maps)

    def growth(self):
        """The factor by which the worst free vibration grows in half a turn."""
        return np.abs(np.linalg.eigvals(self.half_turn()[-1, :-3, :-3])).max()

    def pitches(self, slope, sag):
        """Distances between the coils' top points, from their coordinates."""
        tilt = np.arctan(slope)
        tops = self.coils + self.radius * np.sin(tilt) + 1j * (sag - self.radius * np.cos(tilt))
        return np.abs(np.diff(tops))

    def static(self):
        turn = np.linspace(0, np.pi, 720)
        slope, sag = self.inputs["load"] * self.bent(turn, self.coils)[:, :, -1]
        tip = self.inputs["load"] * self.bent(turn, [self.length])[1, :, -1]
        return {
            "static_pitch": 1e3 * self.pitches(slope, sag).max(),
            "static_deflection": 1e3 * tip.max(),
        }

    def running(self, half_turns=4096):
        """Released from straight, with the load's ripple in each of 120 phases."""
        maps = self.half_turn()
        phase = np.linspace(0, 2 * np.pi, 120, endpoint=False)
        start = np.zeros((len(maps[0]), len(phase)))
        start[-3:] = np.ones_like(phase), np.cos(phase), np.sin(phase)
        rotation = np.linspace(0, np.pi, self.steps + 1)
        states = maps @ np.linalg.matrix_power(maps[-1], half_turns) @ start
        loads = (self.loads(rotation) @ states).swapaxes(1, 2)
        moment = np.abs(loads @ self.moments[:, :: len(self.z) // 20]).max()
        return {
            "max_pitch": 1e3 * self.pitches(*(loads @ self.bent(rotation, self.coils))).max(),
            "tip_deflection": 1e3 * np.abs(loads @ self.bent(rotation, [self.length])[1]).max(),
            "wire_stress": 32 * moment / (np.pi * self.wire**3) / 1e6,
        }
