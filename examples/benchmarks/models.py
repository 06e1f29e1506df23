"""The models of the benchmark that are neither public nor built into the command."""

from typing import Any

import numpy as np
from scipy import sparse

Matrices = dict[str, Any]


def _square(grid: int) -> tuple[Any, Any, Any]:
    """Central differences for Δ, ∂/∂x and ∂/∂y on the unit square, with x numbered fastest."""
    unit = sparse.identity(grid)
    second = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (grid, grid)) * (grid + 1) ** 2
    first = sparse.diags([-0.5, 0.5], [-1, 1], (grid, grid)) * (grid + 1)
    return sparse.kronsum(second, second), sparse.kron(unit, first), sparse.kron(first, unit)


def convection_diffusion(grid: int = 100) -> Matrices:
    """The A of -model convdiff2d, with uniformly random B, C and Z0."""
    laplacian, in_x, in_y = _square(grid)
    y, x = (np.indices((grid, grid)).reshape(2, -1) + 1) / (grid + 1)
    wind = sparse.diags(np.exp(x * x * y)) @ in_y - sparse.diags(10 * x * y) @ in_x
    random, n = np.random.default_rng(0).random, grid * grid
    return {"A": laplacian + wind + sparse.diags(20 * y),
            "B": random((n, 2)), "C": random((2, n)), "Z0": random((n, 2))}


def weighted_regions() -> Matrices:
    """Convection and diffusion, with weights W and WT on about half of the states each."""
    grid = 24
    laplacian, in_x, in_y = _square(grid)
    mass = sparse.diags([1 / 6, 4 / 6, 1 / 6], [-1, 0, 1], (grid, grid))
    y, x = np.indices((grid, grid)).reshape(2, -1)

    def mean(left: int, right: int, bottom: int, top: int) -> Any:
        inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
        return inside / inside.sum()

    return {"A": 0.05 * laplacian + in_x - 0.5 * in_y, "E": sparse.kron(mass, mass, "csc"),
            "B": 86.4 * np.c_[mean(4, 9, 7, 11), mean(15, 20, 14, 19)],
            "C": 10 * np.c_[mean(9, 14, 3, 8), mean(3, 8, 17, 21)].T,
            "W": sparse.diags(0.3 * (x >= 12)), "WT": sparse.diags(0.1 * (y >= 10))}


def _steel_triangle(corners: Any) -> tuple[Any, Any]:
    """Mass and stiffness of a quadratic element, 4 cm thick, in plane stress.

    The nodes are the corners and then the middles of the opposite sides.
    """
    density, young, poisson = 7850, 2.1e11, 0.3
    law = young / (1 - poisson**2) * np.array(
        [[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]])
    affine, unit = np.c_[np.ones(3), corners], np.eye(3)
    volume, slopes = 0.04 * abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)[1:]
    stiffness, one, other = np.zeros((12, 12)), [1, 2, 0], [2, 0, 1]
    for point in (1 - unit) / 2:  # Barycentric, and exact for quadratics.
        of_sides = 4 * (point[one] * slopes[:, other] + point[other] * slopes[:, one])
        in_x, in_y = np.c_[(4 * point - 1) * slopes, of_sides]
        strain = np.kron(in_x, [[1, 0], [0, 0], [0, 1]]) + np.kron(in_y, [[0, 0], [0, 1], [1, 0]])
        stiffness += volume / 3 * strain.T @ law @ strain
    mass = np.block([[7 * unit - 1, -4 * unit], [-4 * unit, 16 * unit + 16]]) / 180
    return density * volume * np.kron(mass, np.eye(2)), stiffness


def cantilever(cells: int = 200) -> Matrices:
    """A steel beam of 50 cm by 1 cm in SI units, with `cells` by 4 pairs of triangles.

    The input stretches its top from 2.5 to 10 cm, and the output is the deflection of its tip.
    """
    unknowns = np.arange((2 * cells + 1) * 9 * 2).reshape(-1, 9, 2)
    n = unknowns.size
    M = K = sparse.csr_matrix((n, n))
    for corners in np.array([[(0, 0), (2, 0), (2, 2)], [(0, 0), (2, 2), (0, 2)]]):
        nodes = np.r_[corners, (corners.sum(axis=0) - corners) // 2]
        local = np.stack([unknowns[i::2, j::2][:cells, :4] for i, j in nodes], axis=2).ravel()
        gather = sparse.identity(n, format="csr")[local]
        mass, stiffness = (gather.T @ sparse.kron(sparse.identity(4 * cells), element) @ gather
                           for element in _steel_triangle(corners * [0.25 / cells, 0.00125]))
        M, K = M + mass, K + stiffness
    B, C = np.zeros((n, 1)), np.zeros((1, n))
    B[unknowns[[round(0.1 * cells), round(0.4 * cells)], -1, 0], 0] = -1, 1
    C[0, unknowns[-1, :, 1]] = 1 / 9
    free = slice(unknowns[0].size, n)
    M, K = (((matrix + matrix.T) / 2)[free, free] for matrix in (M, K))
    return {"M": M, "K": K, "D": 2 * M + 2.6e-6 * K, "B": B[free], "C": C[:, free]}
