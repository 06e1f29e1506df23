#!/usr/bin/python3
"""Active damping of a steel cantilever, with DOLFINx 0.5 and pdre in one program.

  PYTHONPATH=build/python mpirun -n 2 examples/dolfinx/cantilever.py

Gusts shake a bar in plane stress, and a laser measures the deflection of its tip. The program finds
the best of ten places for a pair of piezoelectric patches, reduces the bar to see its resonances,
and designs a digital controller. All is in SI units. It draws cantilever.png.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import pdre
from pdre.plotting import plot

LENGTH, THICKNESS, WIDTH = 1.0, 0.02, 0.05
YOUNG, POISSON, DENSITY = 210e9, 0.3, 7850.0
RAYLEIGH = (0.5, 1e-5)  # The shares of M and of K in the damping.
PLACES = 10
# A deflection of 0.1 mm costs as much as a force of 200 N in the patches.
WEIGHTS: dict[str, Any] = {"Q": 1 / 1e-4**2, "R": 1 / 200.0**2}
GUSTS, LASER = 0.1, 1e-5**2  # The intensity in (N/m)² s, and the variance of a sample in m².


class Bar(NamedTuple):
    """M q'' + damping q' + K q = Σ patches[i] u[i] + gusts w, and the tip is at tip·q."""

    structure: dict[str, PETSc.Mat]
    patches: list[PETSc.Vec]
    gusts: PETSc.Vec
    tip: PETSc.Vec


def assemble(cells: int) -> Bar:
    corners = np.array([[0, -THICKNESS / 2], [LENGTH, THICKNESS / 2]])
    domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, [50 * cells, cells])
    space = fem.VectorFunctionSpace(domain, ("Lagrange", 2))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    root = fem.locate_dofs_geometrical(space, lambda p: np.isclose(p[0], 0))
    clamp = [fem.dirichletbc(np.zeros(2), root, space)]

    def matrix(integral: Any) -> PETSc.Mat:
        assembled = fem.petsc.assemble_matrix(fem.form(integral), bcs=clamp)
        assembled.assemble()
        return assembled

    def vector(integral: Any) -> PETSc.Vec:
        assembled = fem.petsc.assemble_vector(fem.form(integral))
        assembled.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        fem.petsc.set_bc(assembled, clamp)
        return assembled

    strain = ufl.sym(ufl.grad(trial))
    lateral = POISSON / (1 - POISSON) * ufl.tr(strain) * ufl.Identity(2)
    stress = YOUNG / (1 + POISSON) * (strain + lateral)
    K = matrix(WIDTH * ufl.inner(stress, ufl.grad(test)) * ufl.dx)
    M = matrix(WIDTH * DENSITY * ufl.dot(trial, test) * ufl.dx)

    normal, covered = ufl.FacetNormal(domain), fem.Function(fem.FunctionSpace(domain, ("DG", 0)))

    def patch(place: int) -> PETSc.Vec:
        """One stretches the upper face, and the other shortens the lower."""
        covered.interpolate(lambda p: np.floor(PLACES * p[0] / LENGTH) == place)
        return vector(covered * normal[1] * test[0].dx(0) * ufl.ds)

    return Bar(
        {"M": M, "K": K, "damping": RAYLEIGH[0] * M + RAYLEIGH[1] * K},
        [patch(place) for place in range(PLACES)],
        vector(test[1] / THICKNESS * ufl.dx),
        vector(normal[0] * test[1] / THICKNESS * ufl.ds),  # The root's end is held.
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=4, help="through the thickness")
    parser.add_argument("--output", default="cantilever.png")
    options = parser.parse_args()

    bar = assemble(options.cells)
    plant: dict[str, Any] = {"A": None, "C": bar.tip, **bar.structure}
    best = pdre.place(B=bar.patches, Bw=bar.gusts, count=1, **plant, **WEIGHTS)
    patch = bar.patches[best.chosen[0]]

    model = pdre.reduce(B=patch, order=4, **plant)
    modes = np.linalg.eigvals(model.a)
    hertz = np.sort(modes.imag[modes.imag > 0]) / (2 * np.pi)

    controller = pdre.lqg(
        B=patch, Bw=bar.gusts, order=6, sample_time=1 / (10 * hertz[-1]),
        process_noise=GUSTS, measurement_noise=LASER, **plant, **WEIGHTS,
    )

    if MPI.COMM_WORLD.rank == 0:
        print(f"best place         {best.chosen[0]}")
        print("resonances, Hz    ", *(f"{frequency:.2f}" for frequency in hertz))
        print(f"sampling rate, Hz  {1 / controller.sample_time:.0f}")
        print(f"uncontrolled cost  {controller.open_loop_cost:.6f}")
        print(f"controlled cost    {controller.cost:.6f}")
        print(f"optimal cost       {controller.optimal_cost:.6f}")
        print(f"modulus margin     {controller.modulus_margin:.3f}")
        print("gain margin       ", *(f"{factor:.3g}" for factor in controller.gain_margin))
        print(f"phase margin       {controller.phase_margin:.1f}")
        plot(controller).savefig(options.output, dpi=80)


if __name__ == "__main__":
    main()
