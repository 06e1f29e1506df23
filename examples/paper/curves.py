"""What Examples 1 to 3 have in common: the figure of X₁₁(t), and the table of residuals."""

from typing import NamedTuple

import numpy as np
from experiment import (
    BDF_ADI,
    BDF_NEWTON,
    DENSE,
    EBA_BDF,
    SPLITTING,
    Experiment,
    Options,
    first_entry,
    iterations,
    residual,
    seconds,
)
from matplotlib.axes import Axes
from report import beside, duration, panels, scientific

METHODS: dict[str, Options] = {
    "EBA-BDF(2)": EBA_BDF | {"dre_atol": 1e-10},
    "BDF(2)-Newton-EBA": BDF_NEWTON,
    "BDF(2)-ADI": BDF_ADI,
    "Strang splitting": SPLITTING,
}


def plot_first_entry(experiment: Experiment, problem: Options) -> Axes:
    """X₁₁(t) by every method, and how far each is from the dense solver's."""
    values, gaps = panels("Values", "Distance from the dense solver", x="$t$", y="$X_{11}(t)$")
    gaps.set(ylabel="relative difference in $X_{11}(t)$", yscale="log")
    dense = experiment.run(problem, DENSE, {"dre_rtol": 1e-8})
    wanted = first_entry(dense)
    values.plot(dense.t, wanted, color="black", linewidth=1, label="dense Rosenbrock")
    for i, ((name, method), marker) in enumerate(zip(METHODS.items(), "os^x")):
        found = first_entry(experiment.run(problem, method))
        style = {"color": f"C{i}", "marker": marker, "markevery": (2 * i, 8), "fillstyle": "none"}
        values.plot(dense.t, found, linestyle="", label=name, **style)
        gaps.plot(dense.t[1:], np.abs(found[1:] / wanted[1:] - 1), linewidth=1, **style)
    values.legend()
    return values


class Published(NamedTuple):
    """A row of the paper's table for Example 2 or 3."""

    n: int
    seconds: float
    residual: float
    m: int


RESIDUAL_HEAD = ["n", "Residual at the paper's m", "m for the paper's residual", "Seconds"]


def residual_row(experiment: Experiment, problem: Options, paper: Published) -> list[str]:
    at_m = experiment.run_steps(paper.m, problem)
    at_residual = experiment.run(problem, EBA_BDF, {"dre_atol": paper.residual})
    return [
        str(paper.n),
        beside(scientific(residual(at_m)), scientific(paper.residual)),
        beside(iterations(at_residual), paper.m),
        beside(duration(seconds(at_residual)), paper.seconds),
    ]
