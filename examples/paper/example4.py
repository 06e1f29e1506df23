"""Example 4: the cooling of a steel rail, by projection, splitting and ADI."""

from pathlib import Path
from typing import NamedTuple

from experiment import (
    BDF_ADI,
    EBA_BDF,
    SPLITTING,
    Experiment,
    Options,
    iterations,
    relative_errors,
    residual,
    seconds,
)
from report import NOT_RUN, Report, beside, duration, scientific

SOURCE = (
    "The files rail_1357_c60.{A,B,C,E} and rail_5177_c60.{A,B,C,E} are the Steel Profile of the "
    "Oberwolfach collection, at modelreduction.org/index.php/Steel_Profile."
)
SETTINGS: Options = {"dre_final_time": 5, "dre_steps": 5, "dre_dt": 0.01}
ORDER_ONE: Options = {"dre_bdf_order": 1}


class Published(NamedTuple):
    n: int
    m: int
    residual: float
    seconds: tuple[float, float, float]  # Projection, splitting, ADI.
    differences: tuple[float, float]  # Of splitting and ADI from projection, at t = 5.


PUBLISHED = [
    Published(1357, 18, 1.1e-7, (130.4, 145.5, 259.2), (3.9e-4, 7.2e-10)),
    Published(5177, 27, 5.4e-6, (578, 919.4, 6482.3), (5.2e-4, 5.5e-8)),
]
HEAD = [
    "n",
    "m",
    "Residual",
    "EBA-BDF(1), s",
    "Splitting, s",
    "BDF(1)-ADI, s",
    "Splitting vs EBA",
    "ADI vs EBA",
]


def find_model(folder: Path | None, n: int) -> Options | None:
    """The options for the files of this size, which may lie in subfolders."""
    if folder is None:
        return None
    found = {name: min(folder.rglob(f"rail_{n}_c60.{name}"), default=None) for name in "ABCE"}
    return None if None in found.values() else dict(found)


def reproduce(experiment: Experiment, report: Report) -> None:
    models = {paper: find_model(experiment.rail, paper.n) for paper in PUBLISHED}
    rows = [compare(experiment, model, paper) for paper, model in models.items() if model]
    caption = "Example 4: [0, 5] with h = 0.01. Differences are relative, at t = 5."
    missing = " and ".join(str(paper.n) for paper, model in models.items() if not model)
    skipped = f"skipped for n = {missing}: name the folder of its files with --rail. {SOURCE}"
    if not rows:
        report.note("example4_table", f"Example 4 was {skipped}\n")
    else:
        report.table("example4_table", caption + (f" It was {skipped}" * bool(missing)), HEAD, rows)


def compare(experiment: Experiment, model: Options, paper: Published) -> list[str]:
    projected = experiment.run(model, EBA_BDF, SETTINGS, ORDER_ONE, {"dre_atol": 1e-7})
    times, differences = [duration(seconds(projected))], []
    for method in (SPLITTING, BDF_ADI | ORDER_ONE):
        if experiment.full or paper is PUBLISHED[0]:
            other = experiment.run(model, method, SETTINGS, {"dre_rtol": 1e-8})
            times.append(duration(seconds(other)))
            differences.append(scientific(relative_errors(other, projected)[-1]))
        else:
            times.append(NOT_RUN)
            differences.append(NOT_RUN)
    return [
        str(paper.n),
        beside(iterations(projected), paper.m),
        beside(scientific(residual(projected)), scientific(paper.residual)),
        *map(beside, times, paper.seconds),
        *map(beside, differences, map(scientific, paper.differences)),
    ]
