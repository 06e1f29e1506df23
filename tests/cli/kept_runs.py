"""The runs whose checkpoints and results are kept in tests/io. None of them may change."""
from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass(frozen=True)
class KeptRun:
    """`stopped_at` is the step of the checkpoint, and `stored` the times that it must hold.

    With neither, the checkpoint is that of the finished run.
    """

    system: dict
    options: tuple
    stopped_at: int = 0
    stored: int = 0
    form: str = "control"
    time_error: float = 0  # What time stepping may add to the tolerance.
    tolerance: float = 1e-6

    @property
    def words(self):
        return (*self.options, "-dre_form", self.form, "-dre_rtol", self.tolerance,
                "-dre_checkpoint", "checkpoint.h5", "-dre_resume")


def band(n, below, middle, above):
    return below * np.eye(n, k=-1) + middle * np.eye(n) + above * np.eye(n, k=1)


def with_data(A, **more):
    rows = np.arange(len(A))
    return {"A": A, "B": np.sin(rows + 1.0)[:, None], "C": np.cos(rows / 5)[None, :],
            "Z0": 1 / (rows + 1.0)[:, None], "R": np.array([[4.0]]), **more}


def no_mass(n):
    return with_data(band(n, 25, -40, 15))


def general_mass(n):
    return with_data(band(n, 25, -40, 15), E=band(n, 0, 1, 0.1))


def definite_mass(n):
    return with_data(band(n, 1, -2, 1) * n / 10, E=band(n, 1, 4, 1) / (6 * n))


def second_order(m):
    """A damped string. Its rows differ so much in size that the basis is balanced."""
    mass, stiffness = band(m, 1, 4, 1) / (6 * m), -band(m, 1, -2, 1) * 30 * m
    A = np.block([[0 * mass, np.eye(m)], [-stiffness, -0.02 * stiffness - mass]])
    return with_data(A, E=linalg.block_diag(np.eye(m), mass))


def without_z0(system):
    return {name: value for name, value in system.items() if name != "Z0"}


def unstable(n):
    system = without_z0(definite_mass(n))
    return {**system, "A": system["A"] + 2 * system["E"], "B": np.linspace(0, 1, n)[:, None]}


STEPS = ("-dre_steps", 4)
MARCH = (*STEPS, "-dre_final_time", 0.02, "-dre_dt", 0.0005)
INFINITE = ("-dre_final_time", "inf")

FIRST = KeptRun(general_mass(40), STEPS, tolerance=1e-4)  # Also in tests/io/kept_result_test.cpp.
RUNS = {
    "finished": KeptRun(without_z0(definite_mass(40)), STEPS, tolerance=1e-4),
    "rational": KeptRun(definite_mass(48), (*STEPS, "-dre_basis", "rational"), stopped_at=7),
    "balanced": KeptRun(second_order(16), STEPS, stopped_at=5),
    "filter": KeptRun(without_z0(general_mass(48)), STEPS, stopped_at=3, form="filter"),
    "series": KeptRun(without_z0(no_mass(40)), ("-dre_steps", 40, "-dre_final_time", 0.1), stored=2,
                      tolerance=1e-3),
    "residual": KeptRun(no_mass(32), (*STEPS, "-dre_basis", "extended", "-dre_stop", "residual",
                                      "-dre_atol", 1e-10), stopped_at=3),
    "reduced_bdf": KeptRun(general_mass(24), (*STEPS, "-dre_final_time", 0.05, "-dre_dt", 0.0004,
                                              "-dre_integrator", "bdf"), stored=2, time_error=1e-3),
    "bdf_newton": KeptRun(no_mass(24), (*MARCH, "-dre_type", "bdf_newton"), stopped_at=25,
                          time_error=1e-3),
    "bdf_adi": KeptRun(definite_mass(16), (*MARCH, "-dre_type", "bdf_adi", "-dre_bdf_order", 3),
                       stopped_at=25, time_error=1e-3),
    "splitting": KeptRun(general_mass(24), (*MARCH, "-dre_type", "splitting"), stopped_at=25,
                         form="filter", time_error=1e-3),
    "dense": KeptRun(general_mass(12), (*STEPS, "-dre_type", "dense"), stored=2, time_error=1e-5),
    "infinite": KeptRun(unstable(48), INFINITE, stopped_at=4),
    "infinite_finished": KeptRun(without_z0(no_mass(40)), INFINITE, form="filter", tolerance=1e-4),
}
