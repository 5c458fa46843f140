"""The stepped splice by finite elements: bars for the plies, shear springs for the rubber."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def solve(steps, elements, stiffness, coupling, tension):
    """Peak ply load, peak slip between plies and widest gap, with `elements` in each step."""
    plies = len(steps) + 1
    cuts = np.concatenate([[0], np.cumsum(steps)])
    overhang = 5 * plies * np.sqrt(stiffness / coupling)
    even = np.linspace(0, 1, elements + 1)
    crowded = (1 - np.cos(np.pi * even[1:])) / 2
    x = np.concatenate(
        [
            -overhang * even[::-1] ** 3,
            *(a + (b - a) * crowded for a, b in itertools.pairwise(cuts)),
            cuts[-1] + overhang * even[1:] ** 3,
        ]
    )
    sizes = np.diff(x)

    # Each ply has one more unknown than nodes, for the second face of its cut.
    element, ply = np.arange(len(sizes))[:, None], np.arange(plies)
    cut_element = elements * (ply + 1)
    left = ply * (len(x) + 1) + element + (element >= cut_element)
    ends = np.stack([left, left + 1], axis=-1)

    bar = stiffness / sizes[:, None, None] * np.array([[1, -1], [-1, 1]])
    spring = coupling * sizes[:, None, None] / 6 * np.array([[2, 1], [1, 2]])
    layers = np.diff(np.eye(plies), axis=0)
    local = np.einsum("kl,eab->ekalb", np.eye(plies), bar)
    local += np.einsum("kl,eab->ekalb", layers.T @ layers, spring)
    rows, columns = np.broadcast_arrays(ends[:, :, :, None, None], ends[:, None, None])
    matrix = sparse.csc_array((local.ravel(), (rows.ravel(), columns.ravel())))

    force = np.zeros(matrix.shape[0])
    force[ends[0, :, 0]], force[ends[-1, :, 1]] = -tension / plies, tension / plies
    u = np.concatenate([[0], spsolve(matrix[1:, 1:], force[1:])])[ends]

    # An element's end forces give the ply loads at its nodes, to second order.
    loads = np.einsum("ekalb,elb->eka", local, u) * [-1, 1]
    gaps = u[cut_element, ply, 0] - u[cut_element - 1, ply, 1]
    return np.array([loads.max(), np.abs(np.diff(u, axis=1)).max(), gaps.max()])


def peaks(steps, *, ply_thickness, rubber_thickness, ply_modulus, shear_modulus, tension):
    """Ply load, shear stress and gap, extrapolated from two meshes."""
    coupling = shear_modulus / rubber_thickness
    coarse, fine = (
        solve(steps, n, ply_modulus * ply_thickness, coupling, tension) for n in (40, 80)
    )
    load, slip, gap = (4 * fine - coarse) / 3
    return {"ply_load": load, "shear_stress": coupling * slip, "max_gap": gap}
