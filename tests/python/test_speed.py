"""The benchmark examples/benchmarks/speed.py, on a tiny model under the name of a real one."""

import os
import runpy
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

SCRIPT = Path(__file__).resolve().parents[2] / "examples/benchmarks/speed.py"
COMMAND = os.environ["PDRE_COMMAND"]
# Calls what the real peer needs shims for.
STAND_IN = """function [Z, history, basis] = RKSM_DRE_FINAL(model, space, times)
  Z = care(-1, 1, 1); history = spdiags([1, 2]); basis = ones(rows(model.A), 7);
  figure(1); hold on
  disp("Tolerance Reached")
end
"""
Speed = Callable[..., tuple[int, str, str]]


@pytest.fixture
def speed(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> Speed:
    a = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(20, 20), format="csc")
    b = np.ones((20, 1))
    io.savemat(tmp_path / "convdiff_10000.mat", {"A": a, "B": b, "C": b.T, "Z0": b})

    def run(command: object, *words: object) -> tuple[int, str, str]:
        rows = ["--rows", "rail_5177", "convdiff_10000", "--ranks", 1, "--repeats", 1]
        arguments = [SCRIPT, command, "--models", tmp_path, *rows, *words]
        monkeypatch.setattr(sys, "argv", list(map(str, arguments)))
        return runpy.run_path(str(SCRIPT))["main"](), *capsys.readouterr()

    return run


def table(printed: str) -> list[dict[str, str]]:
    lines = [line[1:-1].split("|") for line in printed.splitlines() if line.startswith("| ")]
    head, *rows = ([cell.strip() for cell in line] for line in lines)
    return [dict(zip(head, row, strict=True)) for row in rows]


def test_compares_builds_and_skips_a_missing_model(speed: Speed) -> None:
    status, printed, _ = speed(COMMAND, "--against", COMMAND)
    ours, other = table(printed)
    assert status == 0 and "`rail_5177` was skipped" in printed
    assert ours["n"] == "20" and ours["Columns"] == other["Columns"] and float(ours["GiB"]) > 0
    ratio = float(other["Seconds"]) / float(ours["Seconds"])
    assert float(other["Ratio"]) == pytest.approx(ratio, rel=0.02, abs=0.01)


def test_fails_without_convergence(speed: Speed, tmp_path: Path) -> None:
    limited = tmp_path / "limited"
    limited.write_text(f'#!/bin/sh\nexec "{COMMAND}" "$@" -dre_max_it 1\n')
    limited.chmod(0o755)
    status, printed, said = speed(limited)
    assert status == 1 and not table(printed)
    assert "convdiff_10000, pdre on 1 rank" in said and "converge" in said


def test_runs_a_peer(speed: Speed, tmp_path: Path) -> None:
    probe = ["octave-cli", "--norc", "--no-history", "--eval", "pkg load control"]
    if not shutil.which(probe[0]) or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs Octave and its control package")
    (tmp_path / "RKSM_DRE_FINAL.m").write_text(STAND_IN)
    status, printed, said = speed(COMMAND, "--peer", tmp_path)
    assert status == 0, said
    assert [table(printed)[1][name] for name in ("Solver", "Columns")] == ["RKSM-DRE", "7"]
