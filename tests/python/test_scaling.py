"""The scaling study in examples/scaling, and its Slurm job."""

import csv
import os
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
    """Runs the job file on two "nodes" of one rank, with an srun that calls mpiexec."""
    folder = tmp_path_factory.mktemp("job")
    srun = folder / "srun"
    srun.write_text('#!/bin/sh\nn=${1#--ntasks=}\nshift 3\nexec "$PDRE_MPIEXEC" -n "$n" "$@"\n')
    srun.chmod(0o755)
    settings = {
        "PATH": f"{folder}:{os.environ['PATH']}",
        "SLURM_JOB_NUM_NODES": "2",
        "SLURM_NTASKS_PER_NODE": "1",
        "PYTHON": sys.executable,
        "MODEL": "convdiff2d",
        "GRID": "20",
        "REPEATS": "1",
        "OUTPUT": str(folder / "study"),
    }
    subprocess.run(
        ["bash", "examples/scaling/study.slurm"], cwd=ROOT, env=os.environ | settings, check=True
    )
    return folder


def test_strong_study(job: Path) -> None:
    study = columns(job / "study-strong.csv")
    assert study["ranks"] == [1, 2] and study["n"] == [400, 400]
    assert study["iterations"][0] == study["iterations"][1]
    reductions, reduced_bytes = study["reductions_per_step"], study["reduced_bytes_per_step"]
    # With the poles on ranks of their own, the ranks also agree once on how each solve ended.
    assert 0 < reductions[0] <= reductions[1] <= reductions[0] + 1.25
    assert 0 < reduced_bytes[0] == pytest.approx(reduced_bytes[1], rel=0.02)
    assert study["basis_bytes_per_rank"][0] == 2 * study["basis_bytes_per_rank"][1]
    assert study["answer_change"][1] < 1e-6
    for phase in "factor", "solve", "orthogonalize", "reduced", "io":
        assert 0 < study[f"{phase}_seconds"][0] < study["total_seconds"][0]
    assert (job / "study-strong.png").read_bytes().startswith(b"\x89PNG")


def test_weak_study(job: Path) -> None:
    assert columns(job / "study-weak.csv")["n"] == [400, 784]
    assert (job / "study-weak.png").exists()


def test_model_is_amdahls_law_on_a_perfect_network(job: Path) -> None:
    study = columns(job / "study-strong.csv")
    serial = study["reduced_seconds"][0] / (study["total_seconds"][0] - study["io_seconds"][0])
    model = [sys.executable, ROOT / "examples/scaling/model.py", job / "study-strong.csv"]
    table = subprocess.check_output(
        [*model, "--sizes", "400", "--latency", "0", "--bandwidth", "inf"], encoding="utf-8"
    )
    assert float(table.split("|")[-2]) == round(1 / (serial + (1 - serial) / 1000))
