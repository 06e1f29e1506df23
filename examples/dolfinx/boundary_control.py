#!/usr/bin/python3
"""Boundary control of a plate that heats itself, with DOLFINx 0.5 and pdre in one program.

  PYTHONPATH=build/python mpirun -n 2 examples/dolfinx/boundary_control.py

The temperature follows θ' = κ Δθ + ρ θ on [0, 2] × [0, 1]. It is zero on the short edges. The long
ones are insulated but for three coolers, whose heat fluxes are the inputs. The outputs are the mean
temperatures of eight squares. Prints the predicted and the achieved cost, and draws plate.png.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

import pdre

Array = NDArray[np.float64]

CONDUCTIVITY, HEATING = 0.2, 1.1
COOLERS = ((0.25, 0.75, 0.0), (1.25, 1.75, 0.0), (0.75, 1.25, 1.0))  # From x, to x, at y.
HORIZON, STEPS, INPUT_WEIGHT = 1.5, 300, 0.5
SHOWN_STEPS = (0, STEPS // 10, STEPS // 3, STEPS)


class Plate(NamedTuple):
    """E x' = A x + Σ B[i] u[i] and y[j] = C[j]·x, from x0."""

    E: PETSc.Mat
    A: PETSc.Mat
    B: list[PETSc.Vec]
    C: list[PETSc.Vec]
    x0: PETSc.Vec
    points: Array  # Of this rank's entries.


def assemble(cells: int) -> Plate:
    domain = mesh.create_rectangle(MPI.COMM_WORLD, np.array([[0, 0], [2, 1.0]]), [2 * cells, cells])
    space = fem.FunctionSpace(domain, ("Lagrange", 1))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    edges = fem.locate_dofs_geometrical(space, lambda p: np.isclose(abs(p[0] - 1), 1))
    cold = [fem.dirichletbc(PETSc.ScalarType(0), edges, space)]

    def matrix(integral: Any) -> PETSc.Mat:
        """The rows and columns of the cold edges are those of the identity."""
        assembled = fem.petsc.assemble_matrix(fem.form(integral), bcs=cold)
        assembled.assemble()
        return assembled

    patch = fem.Function(fem.FunctionSpace(domain, ("DG", 0)))
    on_edge, mean = fem.form(patch * test * ufl.ds), fem.form(4 * patch * test * ufl.dx)

    def vector(form: Any, left: float, right: float, height: float) -> PETSc.Vec:
        patch.interpolate(lambda p: (left < p[0]) & (p[0] < right) & (abs(p[1] - height) < 0.25))
        assembled = fem.petsc.assemble_vector(form)
        assembled.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        fem.petsc.set_bc(assembled, cold)
        return assembled

    conduction = CONDUCTIVITY * ufl.dot(ufl.grad(trial), ufl.grad(test))
    E, A = matrix(trial * test * ufl.dx), matrix((HEATING * trial * test - conduction) * ufl.dx)
    B = [vector(on_edge, *cooler) for cooler in COOLERS]
    C = [vector(mean, x, x + 0.5, y) for x in (0, 0.5, 1, 1.5) for y in (0.25, 0.75)]
    x0 = A.createVecRight()
    points = space.tabulate_dof_coordinates()[: x0.local_size, :2]
    x, y = points.T
    x0.array[:] = np.sin(np.pi * x / 2) * (0.5 + np.exp(-8 * ((x - 0.7) ** 2 + (y - 0.6) ** 2)))
    return Plate(E, A, B, C, x0, points)


def simulate(plate: Plate, law: Callable[[float, PETSc.Vec], Array]) -> tuple[float, list[Array]]:
    """By the implicit midpoint rule. Returns the cost, and this rank's part of the shown states."""
    h = HORIZON / STEPS
    solver = PETSc.KSP().create(plate.A.comm)
    solver.setOperators(plate.E - h / 2 * plate.A)
    solver.setType("cg")
    solver.setTolerances(rtol=1e-10)
    x, middle, load = plate.x0.copy(), plate.x0.copy(), plate.x0.copy()
    cost, shown = 0.0, [x.array.copy()]
    for step in range(STEPS):
        u = law((step + 0.5) * h, x)
        plate.E.mult(x, load)
        load.maxpy(h / 2 * u, plate.B)
        solver.solve(load, middle)
        y = np.array([output.dot(middle) for output in plate.C])
        cost += h * (y @ y + INPUT_WEIGHT * u @ u)
        x.axpby(2, -1, middle)
        if step + 1 in SHOWN_STEPS:
            shown.append(x.array.copy())
    return cost, shown


def draw(points: Array, runs: dict[str, Array], path: str) -> None:
    figure = Figure(figsize=(10, 2.75), layout="constrained")
    grid = figure.subplots(len(runs), len(SHOWN_STEPS))
    lowest, highest = (pick(list(runs.values())) for pick in (np.min, np.max))
    for row, (label, states) in zip(grid, runs.items()):
        row[0].set_ylabel(label)
        for axes, state in zip(row, states):
            field = axes.tripcolor(
                *points.T, state, shading="gouraud", cmap="inferno", vmin=lowest, vmax=highest
            )
            axes.set(aspect="equal", xticks=[], yticks=[], xlim=(0, 2), ylim=(0, 1))
    for above, below, step in zip(*grid, SHOWN_STEPS):
        above.set_title(f"τ = {HORIZON * step / STEPS:g}", fontsize="medium")
        for left, right, y in COOLERS:
            below.plot([left, right], [y, y], color="deepskyblue", linewidth=3, clip_on=False)
    figure.colorbar(field, ax=grid, label="temperature", pad=0.01)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=48, help="across the plate; a multiple of 4")
    parser.add_argument("--output", default="plate.png")
    options = parser.parse_args()
    if options.cells < 4 or options.cells % 4:
        parser.error("the coolers end on the mesh only if --cells is a multiple of 4")

    plate = assemble(options.cells)
    with pdre.solve(plate.A, plate.B, plate.C, HORIZON, E=plate.E, R=INPUT_WEIGHT) as result:
        assert isinstance(result, pdre.PetscResult)
        predicted = result.cost(plate.x0)
        achieved, controlled = simulate(plate, result.input)
    uncontrolled, free = simulate(plate, lambda *_: np.zeros(len(COOLERS)))

    parts = MPI.COMM_WORLD.gather((plate.points.T, free, controlled))
    if parts is not None:  # On rank 0.
        print(result)
        print(f"predicted cost     {predicted:.6f}")
        print(f"achieved cost      {achieved:.6f}")
        print(f"uncontrolled cost  {uncontrolled:.6f}")
        points, without, with_control = (np.hstack(part) for part in zip(*parts))
        draw(points.T, {"no control": without, "LQR": with_control}, options.output)


if __name__ == "__main__":
    main()
