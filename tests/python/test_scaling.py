"""The scaling study in examples/scaling. Its Slurm job is in tests/cli/test_slurm.py."""

import csv
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MOST_POLES = 4


def columns(path: Path) -> dict[str, list[float]]:
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    numbers = set(rows[0]) - {"linear_solver", "simulated"}
    return {name: [float(row[name] or "nan") for row in rows] for name in numbers}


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
    for_poles = 3 * MOST_POLES / study["iterations"][0]
    assert 0 < reductions[0] <= reductions[1] <= reductions[0] + 1 + for_poles
    # That is a number for each solve, and about a kilobyte once.
    assert 0 < reduced_bytes[0] <= reduced_bytes[1]
    assert reduced_bytes[1] - reduced_bytes[0] <= 8 + 1200 / study["iterations"][0]
    assert study["basis_bytes_per_rank"][0] == 2 * study["basis_bytes_per_rank"][1]
    assert study["answer_change"][1] < 1e-6
    assert study["efficiency"] == pytest.approx(
        [1, study["total_seconds"][0] / (2 * study["total_seconds"][1])])
    for phase in "factor", "solve", "orthogonalize", "reduced", "io":
        assert 0 < study[f"{phase}_seconds"][0] < study["total_seconds"][0]
    assert (job / "study-strong.png").read_bytes().startswith(b"\x89PNG")


def test_weak_study(job: Path) -> None:
    assert columns(job / "study-weak.csv")["n"] == [400, 784]
    assert (job / "study-weak.png").exists()


def test_simulated_clock_counts_the_slowest_rank_and_no_waiting(tmp_path: Path) -> None:
    """Three ranks take turns to work while the others wait, and then all work at once."""
    version = subprocess.run(["mpiexec", "--version"], capture_output=True, text=True).stdout
    if "open" not in version.lower():
        pytest.skip("needs Open MPI")
    (tmp_path / "turns.c").write_text("""
        #include <mpi.h>
        #include <stdio.h>
        #include <time.h>
        void work(void) { for (clock_t start = clock(); clock() - start < CLOCKS_PER_SEC / 20;); }
        int main(void) {
          int rank;
          MPI_Init(0, 0), MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Barrier(MPI_COMM_WORLD);
          const double start = MPI_Wtime();
          for (int turn = 0; turn < 4; ++turn) {
            if (turn == rank || turn == 3) work();
            MPI_Barrier(MPI_COMM_WORLD);
          }
          if (rank == 0) printf("%f", MPI_Wtime() - start);
          return MPI_Finalize();
        }""")
    subprocess.run(["mpicc", tmp_path / "turns.c", "-o", tmp_path / "turns"], check=True)
    study = runpy.run_path(str(ROOT / "examples/scaling/study.py"))
    launcher = shlex.split(study["simulating_launcher"](tmp_path).format(ranks=3))
    seconds = float(subprocess.check_output([*launcher, tmp_path / "turns"]))
    # These are seconds of the processor, which other work on the machine does not change.
    assert seconds == pytest.approx(4 / 20, rel=0.2)
