"""Example 1: convection and diffusion at sizes where a dense solver can check the others."""

import math

from curves import METHODS, plot_first_entry
from experiment import BDF_NEWTON, DENSE, Experiment, Options, distances, seconds
from matplotlib.ticker import MaxNLocator
from report import NOT_RUN, Report, beside, duration, panels

#: For each n, the seconds of ode23s, EBA-BDF(2) and BDF(2)-Newton-EBA.
PUBLISHED = {49: (30.2, 6.5, 37.1), 100: (929.3, 12.3, 41.6), 900: (None, 45.2, 926.1)}


def model(n: int) -> Options:
    """With its random X0, on [0, 1]."""
    return {"model": "convdiff2d", "model_grid": math.isqrt(n), "dre_final_time": 1}


def reproduce(experiment: Experiment, report: Report) -> None:
    axes = plot_first_entry(experiment, model(49))
    axes.set_yscale("log")
    report.figure("example1_figure1", "Example 1, n = 49: X₁₁(t) by each method.", axes)
    error_against_steps(experiment, report)
    run_times(experiment, report)


def error_against_steps(experiment: Experiment, report: Report) -> None:
    (axes,) = panels("Example 1, n = 100", x="Arnoldi steps $m$", y=r"$\Vert X_m(1) - X(1)\Vert_F$")
    # The paper leaves Z0 out of its basis, which is right only for X0 = 0.
    for label, columns in (("basis from $C^T$, $X_0 = 0$", 0), ("basis from $[C^T, Z_0]$", 2)):
        problem = model(100) | {"model_z0_columns": columns, "dre_steps": 1}
        dense = experiment.run(problem, DENSE)
        steps = range(1, 11)
        errors = [distances(experiment.run_steps(m, problem), dense)[-1] for m in steps]
        axes.semilogy(steps, errors, marker="o", label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    report.figure("example1_figure2", "Example 1: EBA-BDF(2) against the dense solver.", axes)


def run_times(experiment: Experiment, report: Report) -> None:
    rows = []
    for n, published in PUBLISHED.items():
        row = [str(n)]
        for method, paper in zip((DENSE, METHODS["EBA-BDF(2)"], BDF_NEWTON), published):
            skipped = paper is None or (n > 100 and method is BDF_NEWTON and not experiment.full)
            ours = NOT_RUN if skipped else duration(seconds(experiment.run(model(n), method)))
            row.append(beside(ours, paper))
        rows.append(row)
    caption = "Example 1: seconds on [0, 1] with h = 0.001 and a random X0."
    head = ["n", "Dense [ode23s]", "EBA-BDF(2)", "BDF(2)-Newton-EBA"]
    report.table("example1_table", caption, head, rows)
