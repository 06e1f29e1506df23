"""Example 3: heat flow in one dimension, with a matrix-free A."""

import numpy as np
from curves import METHODS, RESIDUAL_HEAD, Published, plot_first_entry, residual_row
from experiment import EXACT, Experiment, Options, distances
from report import Report, panels, scientific

PUBLISHED = [
    Published(1600, 14.2, 3.2e-12, 10),
    Published(2500, 17.1, 7e-12, 9),
    Published(4900, 25.6, 1.3e-11, 9),
    Published(6400, 42.2, 8.5e-12, 10),
    Published(10000, 143.9, 4.5e-11, 8),
]
PUBLISHED_DISTANCE = 4e-5  # From the algebraic solution, at t = 50.


def model(n: int, final_time: float) -> Options:
    return {"model": "heat1d", "model_grid": n, "dre_final_time": final_time}


def reproduce(experiment: Experiment, report: Report) -> None:
    axes = plot_first_entry(experiment, model(49, 2))
    report.figure("example3_figure4", "Example 3, n = 49: X₁₁(t) by each method.", axes)
    approach_to_steady_state(experiment, report)
    rows = [residual_row(experiment, model(paper.n, 1), paper) for paper in PUBLISHED]
    caption = "Example 3: EBA-BDF(2) on [0, 1] with h = 0.001."
    report.table("example3_table", caption, RESIDUAL_HEAD, rows)


def approach_to_steady_state(experiment: Experiment, report: Report) -> None:
    steady = experiment.run(model(400, np.inf), EXACT)
    transient = experiment.run(model(400, 50), METHODS["EBA-BDF(2)"])
    gaps = distances(transient, steady)
    titles = ("Example 3, n = 400", "The same on the time scale of the slowest mode")
    axes, later = panels(*titles, x="$t$", y=r"$\Vert X(t) - X_\infty\Vert_F$")
    # The slowest eigenvalue of A is near −0.001, so little has happened by t = 50.
    long_run = experiment.run(model(400, 10_000), EXACT)
    later.semilogy(long_run.t, distances(long_run, steady), "C1", label="exact flow")
    later.legend()
    axes.semilogy(transient.t, gaps, label="EBA-BDF(2)")
    axes.semilogy(50, PUBLISHED_DISTANCE, "k*", markersize=12, label="the paper's text")
    axes.legend()
    caption = "Example 3: the approach to the algebraic solution. At t = 50 the distance is"
    ending = f"{scientific(gaps[-1])} [{scientific(PUBLISHED_DISTANCE)}]."
    report.figure("example3_figure5", f"{caption} {ending}", axes)
