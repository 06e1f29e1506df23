"""Steers the Allen–Cahn equation to a target by iterated LQR.

    y' = ν Δy + y − y³ + Σ uⱼ bⱼ   on the unit square, with insulated edges

It starts in the stable phase y = −1. Four heaters are to turn its right half into the phase y = 1
while the left half stays, as eight sensors see it. The cost is h Σ |C y − target|² + ρ |u|² over
semi-implicit steps of the length h.

    python3 iterated_lqr.py [CELLS_PER_SIDE] [STEPS]
"""
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pdre
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

VISCOSITY, EFFORT, HORIZON = 0.01, 0.01, 3.0

Array = NDArray[Any]


class AllenCahn:
    """E y(k+1) = y + h (y − y³) + B u, by finite volumes."""

    def __init__(self, cells: int, steps: int) -> None:
        self.steps, self.h = steps, HORIZON / steps
        slope = cells * sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells))
        stiffness = sparse.kronsum(slope.T @ slope, slope.T @ slope)
        self.E = (sparse.identity(cells**2) + self.h * VISCOSITY * stiffness).tocsc()
        self.solve = splu(self.E).solve
        x, y = (np.indices((cells, cells)).reshape(2, -1) + 0.5) / cells

        def spots(places: list[tuple[float, float]]) -> Array:
            return np.array([np.exp(-20 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in places])

        sensors = [(a, b) for a in (0.1, 0.3, 0.7, 0.9) for b in (0.25, 0.75)]
        self.B = self.h * spots([(0.25, 0.3), (0.2, 0.8), (0.8, 0.25), (0.75, 0.7)]).T
        self.C = spots(sensors) / spots(sensors).sum(axis=1, keepdims=True)
        self.target = np.sign([a - 0.5 for a, _ in sensors])
        self.start = -np.ones(cells**2)

    def jacobian(self, y: Array) -> sparse.spmatrix:
        return sparse.diags(1 + self.h * (1 - 3 * y**2))

    def run(self, law: Callable[[int, Array], Any]) -> tuple[Array, Array, float]:
        """The states and inputs of all steps under u = law(k, y), and their cost."""
        states, inputs = (np.empty((self.steps, size)) for size in self.B.shape)
        y = self.start
        for k in range(self.steps):
            states[k], inputs[k] = y, law(k, y)
            y = self.solve(y + self.h * (y - y**3) + self.B @ inputs[k])
        misses = states @ self.C.T - self.target
        return states, inputs, self.h * (np.sum(misses**2) + EFFORT * np.sum(inputs**2))


def iterated_lqr(model: AllenCahn, tolerance: float = 1e-6) -> tuple[Array, Array, float]:
    (n, m), s, steps = model.B.shape, len(model.C), np.arange(model.steps)
    states, inputs, cost = model.run(lambda k, y: np.zeros(m))
    # The cost of a change is that of following what is left: the target for the sensors, and −u for
    # the inputs, which D makes outputs too.
    solver = pdre.Solver(
        sparse.csr_matrix((n, n)), model.B, np.r_[model.C, np.zeros((m, n))], E=model.E,
        D=np.r_[np.zeros((s, m)), np.eye(m)], Q=np.r_[np.ones(s), EFFORT * np.ones(m)], R=0,
        discrete=True, rtol=1e-4, steps=1)
    for iteration in range(1, 100):
        left = np.c_[steps, model.target - states @ model.C.T, -inputs]
        result = solver.solve(model.steps, A_samples=(steps, [model.jacobian(y) for y in states]),
                              lqr_reference=left)
        for share in 0.5 ** np.arange(10):
            trial = model.run(lambda k, y: inputs[k] + share * result.feedforward(k)
                              - result.gain(k) @ (y - states[k]))
            if trial[2] < cost:
                break
        if not trial[2] < (1 - tolerance) * cost:
            break
        states, inputs, cost = trial
        print(f"iteration {iteration:2}: cost {cost:.8f}", flush=True)
    return states, inputs, cost


if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    plant = AllenCahn(*given, *(48, 30)[len(given):])
    final = iterated_lqr(plant)[0][-1]
    print("sensors at the end:", np.round(plant.C @ final, 2))
