"""Error against time spent, for all solvers on one problem. The paper has no such figure."""

from example1 import model
from experiment import (
    BDF_ADI,
    BDF_NEWTON,
    DENSE,
    EXACT,
    SPLITTING,
    Experiment,
    Options,
    relative_errors,
    seconds,
)
from matplotlib.axes import Axes
from report import Report, panels

#: The transient, after which all but splitting settle at the same algebraic solution.
HORIZON: Options = {"dre_final_time": 0.2, "dre_steps": 10, "model_z0_columns": 0}


def sweeps(halvings: int, with_dense: bool) -> dict[str, list[Options]]:
    """For each solver, its settings from coarse to fine."""
    tolerances: list[Options] = [{"dre_rtol": 10.0**-digits} for digits in (2, 4, 6, 8)]
    steps: list[Options] = [{"dre_dt": 0.01 / 2**i, "dre_rtol": 1e-7} for i in range(halvings + 1)]
    methods: dict[str, Options] = {
        "projection, BDF(2)": {"dre_integrator": "bdf"},
        "BDF(2)-Newton-EBA": BDF_NEWTON,
        "BDF(2)-ADI": BDF_ADI,
        "Strang splitting": SPLITTING,
    }
    runs = {"projection, exact flow": tolerances}
    runs |= {name: [method | step for step in steps] for name, method in methods.items()}
    if with_dense:
        runs["dense Rosenbrock"] = [DENSE | tolerance for tolerance in tolerances]
    return runs


def plot_size(experiment: Experiment, axes: Axes, n: int) -> None:
    problem = model(n) | HORIZON
    exact = experiment.run(problem, EXACT)
    runs = sweeps(halvings=5 if experiment.full else 3, with_dense=n <= 100)
    for (name, settings), marker in zip(runs.items(), "osv^xd"):
        results = [experiment.run(problem, setting) for setting in settings]
        errors = [relative_errors(result, exact).max() for result in results]
        axes.loglog([seconds(result) for result in results], errors, marker=marker, label=name)


def reproduce(experiment: Experiment, report: Report) -> None:
    sizes = (100, 2500) if experiment.full else (100,)
    titles = [f"Example 1, n = {n}, $X_0 = 0$, on [0, 0.2]" for n in sizes]
    row = panels(*titles, x="seconds", y="largest relative error of $X(t)$")
    for axes, n in zip(row, sizes):
        plot_size(experiment, axes, n)
    # Only the first panel has the dense solver.
    row[-1].legend(*row[0].get_legend_handles_labels(), fontsize="small", loc="upper left",
                   bbox_to_anchor=(1, 1))
    report.figure("work_and_error", "Error against time spent, for all solvers.", row[0])
