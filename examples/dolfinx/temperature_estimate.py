#!/usr/bin/python3
"""The temperature of a plate from four noisy sensors, with DOLFINx 0.5 and pdre in one program.

  PYTHONPATH=build/python mpirun -n 2 examples/dolfinx/temperature_estimate.py

An aluminium plate of 20 × 10 cm is cooled along its right edge. A heater of known power cycles on
and off, and two components give off heat that is not known. The log comes from a simulation, and
has a gap. Writes temperature.xdmf for ParaView, with the mean, its standard deviation and the true
temperature above that of the coolant, and draws the sensors in temperature.png.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

import pdre

Array = NDArray[np.float64]

# For a thickness of 2 mm: J/(m² K), W/K, and W/(m K) along the cooled edge.
CAPACITY, CONDUCTANCE, COOLING = 4860.0, 0.4, 10.0
PATCH = 0.025  # The side of a heater, a component or a sensor, each by its lower left corner.
HEATER, COMPONENTS = (0.025, 0.025), ((0.075, 0.075), (0.125, 0.0))
SENSORS = ((0.0, 0.075), (0.075, 0.025), (0.125, 0.05), (0.175, 0.075))
PERIOD, SAMPLES, GAP, SHOWN_EVERY = 1.0, 600, range(300, 420), 10
HEAT_NOISE, SENSOR_NOISE, START_DEVIATION = 4.0, 0.1, 3.0  # W √s, K and K.


class Plate(NamedTuple):
    """E x' = A x + B u + Σ Bw[i] w[i] in watts, and y[j] = C[j]·x."""

    space: Any
    E: PETSc.Mat
    A: PETSc.Mat
    B: PETSc.Vec
    Bw: list[PETSc.Vec]
    C: list[PETSc.Vec]


def assemble(cells: int) -> Plate:
    corners = np.array([[0, 0], [0.2, 0.1]])
    domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, [2 * cells, cells])
    space = fem.FunctionSpace(domain, ("Lagrange", 1))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    cooled = ufl.conditional(ufl.gt(ufl.SpatialCoordinate(domain)[0], 0.2 - 1e-9), COOLING, 0)

    def matrix(integral: Any) -> PETSc.Mat:
        assembled = fem.petsc.assemble_matrix(fem.form(integral))
        assembled.assemble()
        return assembled

    patch = fem.Function(fem.FunctionSpace(domain, ("DG", 0)))
    mean = fem.form(patch / PATCH**2 * test * ufl.dx)

    def vector(x: float, y: float) -> PETSc.Vec:
        patch.interpolate(lambda p: abs(p[:2].T - (x, y) - PATCH / 2).max(axis=1) < PATCH / 2)
        assembled = fem.petsc.assemble_vector(mean)
        assembled.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return assembled

    conduction = CONDUCTANCE * ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx
    return Plate(
        space, matrix(CAPACITY * trial * test * ufl.dx),
        matrix(-conduction - cooled * trial * test * ufl.ds), vector(*HEATER),
        [vector(*corner) for corner in COMPONENTS], [vector(*corner) for corner in SENSORS],
    )


def simulate(plate: Plate, u: Array) -> tuple[Array, dict[int, Array]]:
    """By implicit Euler steps. Returns the log, and this rank's part of the shown states."""
    steps, random = 10, np.random.default_rng(0)  # The same numbers on all ranks.
    dt = PERIOD / steps
    solver = PETSc.KSP().create(plate.A.comm)
    solver.setOperators(plate.E - dt * plate.A)
    solver.setType("cg")
    solver.setTolerances(rtol=1e-9)
    x, load = plate.A.createVecs()
    x.set(START_DEVIATION)
    y, shown = SENSOR_NOISE * random.standard_normal((SAMPLES, len(SENSORS))), {}
    for k in range(SAMPLES):
        y[k] += [sensor.dot(x) for sensor in plate.C]
        if k % SHOWN_EVERY == 0:
            shown[k] = x.array.copy()
        for heat in HEAT_NOISE * np.sqrt(dt) * random.standard_normal((steps, len(COMPONENTS))):
            plate.E.mult(x, load)
            load.maxpy([dt * u[k], *heat], [plate.B, *plate.Bw])
            solver.solve(load, x)
    y[GAP] = np.nan
    return y, shown


def write(plate: Plate, estimate: pdre.Estimate, truth: dict[int, Array], path: str) -> None:
    own = slice(*plate.B.owner_range)
    fields = [fem.Function(plate.space, name=name) for name in ("mean", "deviation", "true")]
    with io.XDMFFile(MPI.COMM_WORLD, path, "w") as file:
        file.write_mesh(plate.space.mesh)
        for k, state in truth.items():
            for field, values in zip(fields, (estimate.mean(k)[own], estimate.std(k)[own], state)):
                field.x.array[: len(values)] = values
                field.x.scatter_forward()
                file.write_function(field, estimate.t[k])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=48, help="across the plate; a multiple of 4")
    parser.add_argument("--smooth", action="store_true", help="use the later samples too")
    parser.add_argument("--output", default="temperature", help="the files' name without ending")
    options = parser.parse_args()
    if options.cells < 4 or options.cells % 4:
        parser.error("the patches end on the mesh only if --cells is a multiple of 4")

    plate = assemble(options.cells)
    u = np.where(np.arange(SAMPLES) % 160 < 80, 6.0, 0.0)
    y, truth = simulate(plate, u)
    uniform = plate.A.createVecRight()
    uniform.set(START_DEVIATION)
    with pdre.estimate(
        plate.A, plate.B, plate.C, y, u, E=plate.E, Bw=plate.Bw, Z0=uniform, sample_time=PERIOD,
        process_noise=HEAT_NOISE**2, measurement_noise=SENSOR_NOISE**2, smooth=options.smooth,
    ) as estimate:
        write(plate, estimate, truth, f"{options.output}.xdmf")
        own = slice(*plate.B.owner_range)
        scaled = [(estimate.mean(k)[own] - x) / estimate.std(k)[own] for k, x in truth.items()]
        squares = MPI.COMM_WORLD.allreduce(np.sum(np.square(scaled))) / len(truth) / estimate.n
        if MPI.COMM_WORLD.rank == 0:
            print(estimate)
            print(f"true error over deviation, rms  {np.sqrt(squares):.2f}")
            for name, k in ("before", GAP[0] - 1), ("within", GAP[len(GAP) // 2]), ("after", -1):
                print(f"largest deviation {name} the gap  {estimate.std(k).max():.3f} K")
            estimate.plot().savefig(f"{options.output}.png", dpi=100)


if __name__ == "__main__":
    main()
