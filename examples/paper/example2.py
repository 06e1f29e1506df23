"""Example 2: the model of Example 1 at larger sizes."""

import numpy as np
from curves import RESIDUAL_HEAD, Published, residual_row
from example1 import model
from experiment import EBA_BDF, Experiment, Options, iterations, seconds
from report import Report, duration, panels

PUBLISHED = [
    Published(100, 12.3, 3.1e-9, 9),
    Published(900, 45.2, 3.2e-8, 15),
    Published(2500, 85, 4.8e-8, 19),
    Published(6400, 159.7, 1.8e-7, 24),
    Published(10000, 195.3, 3.7e-8, 26),
]
#: The paper's basis starts from Cᵀ alone, which is right only for X0 = 0.
ZERO_START: Options = {"model_z0_columns": 0}


def reproduce(experiment: Experiment, report: Report) -> None:
    rows = []
    for paper in PUBLISHED:
        with_x0 = experiment.run(model(paper.n), EBA_BDF, {"dre_atol": paper.residual})
        row = residual_row(experiment, model(paper.n) | ZERO_START, paper)
        rows.append([*row, str(iterations(with_x0)), duration(seconds(with_x0))])
    caption = "Example 2: EBA-BDF(2) on [0, 1] with h = 0.001, and X0 = 0 unless stated."
    report.table("example2_table", caption, [*RESIDUAL_HEAD, "m, X0 ≠ 0", "Seconds, X0 ≠ 0"], rows)
    residual_against_steps(experiment, report, PUBLISHED[3])


def residual_against_steps(experiment: Experiment, report: Report, paper: Published) -> None:
    result = experiment.run_steps(paper.m + 6, model(paper.n), ZERO_START)
    steps, residuals = (result.file["history"][name][()] for name in ("iteration", "residual_norm"))
    known = np.isfinite(residuals)
    (axes,) = panels(f"Example 2, n = {paper.n}", x="Arnoldi steps $m$", y=r"$\Vert R_m(1)\Vert_2$")
    axes.semilogy(steps[known], residuals[known], marker="o", label="pdre")
    axes.semilogy(paper.m, paper.residual, "k*", markersize=12, label="the paper's table")
    axes.legend()
    report.figure("example2_figure3", "Example 2: the residual against m.", axes)
