"""Steady vibration of the turning beam by harmonic balance, and whether it is stable.

Time is in units of 1/ω1. With F(χ) the flexibility and m the amounts of the moment's shapes, the
modal deflections are η = F m, and their inertia and damping load the beam: m_j = -β1⁴ (η̈ + 2ζη̇)_j.
`ripple` is the rippled flexibility of `beam`, with one matrix for each design.
"""

import numpy as np

from explorer.models.sheet import Array
from explorer.models.spiral_cleaner.beam import MODES, SHAPES, tables

# Harmonics of χ = 2ωt on each side of the forcing frequency.
HARMONICS = 3
ORDERS = np.arange(-HARMONICS, HARMONICS + 1)
# Copies of a free vibration lie one harmonic apart, so at least one has its mean order within this.
CENTRAL_ORDER = 0.75


def harmonic_balance(ripple: Array, speed: Array, forcing: Array, damping: Array) -> Array:
    """The m_n in the response Σ m_n exp(i (Ω + 2nω) t) to the uniform load exp(iΩt).

    `forcing` has several Ω for each design. The axes are design, Ω, harmonic and shape.
    """
    mean = tables().flexibility
    frequency = forcing[:, :, None] + 2 * speed[:, None, None] * ORDERS
    inertia = frequency * (frequency - 2j * damping[:, None, None]) / mean[1, 1]
    # Shape 0 is the applied load, which has no inertia.
    inertia = inertia[..., None, None] * (np.arange(SHAPES) > 0)[:, None]
    own = np.eye(SHAPES) - inertia * mean

    # Each harmonic feels only its two neighbours: eliminate from both ends towards the middle.
    outward = np.stack([ripple.conj(), ripple], axis=1)[:, None] / 2
    inward = outward.conj()
    reflected = np.zeros_like(outward)
    transfers = []
    for order in range(HARMONICS, 0, -1):
        pair = slice(HARMONICS - order, HARMONICS + order + 1, 2 * order)
        transfer = np.linalg.solve(
            own[:, :, pair] - inertia[:, :, pair] * reflected, inertia[:, :, pair] * outward
        )
        reflected = inward @ transfer
        transfers.append(transfer)
    middle = own[:, :, HARMONICS] - inertia[:, :, HARMONICS] * reflected.sum(axis=2)
    sides = np.linalg.solve(middle, np.eye(SHAPES)[None, None, :, :1])[:, :, None]
    amounts = [sides[:, :, 0]]
    for transfer in reversed(transfers):
        sides = transfer @ sides
        amounts = [sides[:, :, 0], *amounts, sides[:, :, 1]]
    return np.stack(amounts, axis=2)[..., 0]


def is_stable(ripple: Array, speed: Array, damping: Array) -> Array:
    """Whether every free vibration dies away, so that there is a steady state."""
    stable = growth_ceiling(ripple, speed, damping) < damping
    if not stable.all():
        doubt = ~stable
        stable[doubt] = growth_rate(ripple[doubt], speed[doubt], damping[doubt]) < damping[doubt]
    return stable


def growth_ceiling(ripple: Array, speed: Array, damping: Array) -> Array:
    """A cheap and generous estimate of `growth_rate`, which spares most designs its eigenvalues.

    With h the relative ripple, modes i and j grow at h_ij sqrt(ω_i ω_j)/4 where 2ω = ω_i + ω_j,
    in a band no wider than ±|h| ω/2. Both figures are doubled here. Elsewhere growth is of
    second order, as in Mathieu's equation, whose h² ω/8 is quadrupled here.
    """
    natural = tables().frequencies
    depth = np.abs(_relative(ripple)).reshape(-1, MODES * MODES)
    total = np.sqrt(np.square(depth).sum(axis=1))
    damped = np.sqrt(np.square(natural) - np.square(damping)[:, None])
    centres = (damped[:, :, None] + damped[:, None]).reshape(depth.shape)
    near = np.abs(2 * speed[:, None] - centres) < (total * speed)[:, None]
    first_order = depth * np.sqrt(np.outer(natural, natural)).ravel() / 4
    return 2 * (near * first_order).max(axis=1) + total * total * speed / 2


def growth_rate(ripple: Array, speed: Array, damping: Array) -> Array:
    """The rate s at which the ripple pumps free vibration, which goes as exp((s - ζ) t).

    Hill's method: y = η exp(ζt) obeys ÿ + (F⁻¹ - ζ²) y = 0, and is exp(st) times a series in χ.
    """
    size = len(ORDERS) * MODES
    natural = np.tile(tables().frequencies, len(ORDERS))
    above = np.kron(np.eye(len(ORDERS), k=-1)[None], _relative(ripple) / 2)
    flexibility = np.eye(size) + above + above.conj().swapaxes(1, 2)
    stiffness = np.linalg.inv(flexibility) * np.outer(natural, natural)
    orders = np.repeat(ORDERS, MODES)
    system = np.zeros((len(speed), 2 * size, 2 * size), dtype=complex)
    system[:, :size, size:] = np.eye(size)
    system[:, size:, :size] = np.square(damping)[:, None, None] * np.eye(size) - stiffness
    system -= 2j * speed[:, None, None] * np.diag(np.tile(orders, 2))
    exponents, vectors = np.linalg.eig(system)
    # Each exponent recurs once a harmonic. The copy in the middle suffers least from truncation.
    weight = np.square(np.abs(vectors[:, :size]))
    central = np.abs((weight * orders[:, None]).sum(axis=1)) < CENTRAL_ORDER * weight.sum(axis=1)
    return np.where(central, exponents.real, 0).max(axis=1)


def _relative(ripple: Array) -> Array:
    """The modes' ripple over their mean flexibility."""
    scale = np.sqrt(np.diag(tables().flexibility)[1:])
    return ripple[:, 1:, 1:] * (1 / np.outer(scale, scale))
