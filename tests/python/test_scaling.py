"""The scaling study in examples/scaling. Its Slurm job is in tests/cli/test_slurm.py."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def columns(path: Path) -> dict[str, list[float]]:
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [float(row[name] or "nan") for row in rows] for name in rows[0]}


@pytest.fixture(scope="module")
def job(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Runs both kinds of study on one rank and on two."""
    folder = tmp_path_factory.mktemp("job")
    words = "--ranks 1 2 --model convdiff2d --grids 20 --repeats 1".split()
    for kind in "strong", "weak":
        script = [sys.executable, ROOT / "examples/scaling/study.py", kind]
        subprocess.run([*script, *words, "--output", folder / f"study-{kind}"], check=True)
    return folder


def test_strong_study(job: Path) -> None:
    study = columns(job / "study-strong.csv")
    assert study["ranks"] == [1, 2] and study["n"] == [400, 400]
    assert study["iterations"][0] == study["iterations"][1]
    reductions, reduced_bytes = study["reductions_per_step"], study["reduced_bytes_per_step"]
    # With the poles on ranks of their own, the ranks also agree once on how each solve ended.
    # A pole has one solve more than it has steps, and is placed once.
    for_poles = 3 * study["poles"][0] / study["iterations"][0]
    assert 0 < reductions[0] <= reductions[1] <= reductions[0] + 1 + for_poles
    # That is a number for each solve, and about a kilobyte once.
    assert 0 < reduced_bytes[0] <= reduced_bytes[1]
    assert reduced_bytes[1] - reduced_bytes[0] <= 8 + 1200 / study["iterations"][0]
    assert study["basis_bytes_per_rank"][0] == 2 * study["basis_bytes_per_rank"][1]
    assert study["answer_change"][1] < 1e-6
    assert study["poles"][0] >= 1 and study["block_columns"] == [4, 4]
    assert study["solver_ranks"] == [1, 1]
    assert study["solver_efficiency"][0] == pytest.approx(1) and study["solver_efficiency"][1] > 0
    for phase in "factor", "solve", "orthogonalize", "reduced", "io":
        assert 0 < study[f"{phase}_seconds"][0] < study["total_seconds"][0]
    assert (job / "study-strong.png").read_bytes().startswith(b"\x89PNG")


def test_weak_study(job: Path) -> None:
    assert columns(job / "study-weak.csv")["n"] == [400, 784]
    assert (job / "study-weak.png").exists()


def model(*words: object) -> subprocess.CompletedProcess[str]:
    script = [sys.executable, ROOT / "examples/scaling/model.py"]
    return subprocess.run([*script, *map(str, words)], capture_output=True, encoding="utf-8")


def predicted_seconds(study: Path, size: int, *ranks: int) -> list[list[float]]:
    """The solver's, the rows' and the reduced equation's, on one rank and on `ranks`."""
    run = model(study, "--size", size, "--ranks", *ranks)
    assert run.returncode == 0, run.stderr
    lines = run.stdout.splitlines()[-1 - len(ranks):]
    return [[float(cell) for cell in line.split("|")[3:6]] for line in lines]


def invented_study(path: Path, **changes: float) -> Path:
    """Two poles and blocks of eight. One rank factors for 8 s, solves for 16 and has 32 of rows."""
    one = {
        **{"n": 100, "ranks": 1, "poles": 2, "block_columns": 8, "solver_ranks": 1},
        **{"factor_seconds": 8, "solve_seconds": 16, "reduced_seconds": 1, "io_seconds": 3},
        **{"total_seconds": 60, "solver_efficiency": 1, "collectives": 0, "collective_bytes": 0},
    }
    two = one | {"ranks": 2, "factor_seconds": 4, "solve_seconds": 8, "total_seconds": 32}
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(one))
        writer.writeheader()
        writer.writerows([one, two | changes])
    return path


def test_model_gives_back_the_measured_solver_time(job: Path) -> None:
    study = columns(job / "study-strong.csv")
    measured = [f + s for f, s in zip(study["factor_seconds"], study["solve_seconds"])]
    # A large size brings out the digits. The model takes no efficiency above 1.
    one, two = predicted_seconds(job / "study-strong.csv", 400 * 10**6, 2)
    expected = [measured[0], measured[1] * max(1, study["solver_efficiency"][1])]
    assert [one[0] / 1e6, two[0] / 1e6] == pytest.approx(expected, rel=1e-3)


def test_poles_and_columns_limit_a_direct_solver(tmp_path: Path) -> None:
    seconds = predicted_seconds(invented_study(tmp_path / "study.csv"), 100, 2, 4, 64)
    assert seconds == [[24, 32, 1], [12, 16, 1], [8, 8, 1], [8, 0.5, 1]]


def test_each_doubling_loses_the_measured_part(tmp_path: Path) -> None:
    study = invented_study(tmp_path / "study.csv", solver_ranks=2, solver_efficiency=0.8)
    assert [row[0] for row in predicted_seconds(study, 200, 2, 4)] == [48, 30, 18.75]


def test_model_refuses_a_weak_study(job: Path) -> None:
    run = model(job / "study-weak.csv")
    assert run.returncode == 1 and "not a strong study" in run.stderr
