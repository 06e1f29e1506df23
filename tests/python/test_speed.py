"""The benchmark examples/benchmarks/speed.py, on tiny models under the names of real ones."""

import os
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

SCRIPT = Path(__file__).resolve().parents[2] / "examples/benchmarks/speed.py"
COMMAND = os.environ["PDRE_COMMAND"]


@pytest.fixture
def speed(tmp_path, monkeypatch, capsys):
    a = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(20, 20), format="csc")
    io.savemat(tmp_path / "rail_79841.mat", {"A": a, "B": np.eye(20, 1), "C": np.ones((1, 20))})
    monkeypatch.syspath_prepend(SCRIPT.parent)
    monkeypatch.setenv("PDRE_LAUNCHER", "env RANKS={ranks}")
    script = runpy.run_path(str(SCRIPT))
    workloads = script["WORKLOADS"]
    short_beam = partial(script["models"].cantilever, cells=10)
    workloads["cantilever"] = workloads["cantilever"]._replace(source=short_beam)

    def run(*words):
        arguments = [SCRIPT, *words, "--models", tmp_path, "--repeats", 1]
        monkeypatch.setattr(sys, "argv", list(map(str, arguments)))
        status = script["main"]()
        printed, said = capsys.readouterr()
        head, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")]
                          for line in printed.splitlines())
        return status, [dict(zip(head, row, strict=True)) for row in rows], said

    return run


def test_compares_with_a_peer_and_skips_a_missing_model(speed):
    status, (ours, peer), said = speed(COMMAND, "rail_5177", "cantilever")
    assert status == 0 and "rail_5177 is skipped" in said
    assert ours["n"] == "720" and peer["Columns"] == "120" and float(peer["GiB"]) > 0
    assert float(ours["Error"].lstrip("<")) < 1e-6 and 0 < float(peer["Error"]) < 1e-3
    ratio = float(peer["Seconds"]) / float(ours["Seconds"])
    assert float(peer["Ratio"]) == pytest.approx(ratio, rel=0.02)


def test_gives_no_time_without_convergence(speed, tmp_path):
    limited = tmp_path / "limited"
    limited.write_text(f'#!/bin/sh\nexec "{COMMAND}" "$@" -dre_max_it 1\n')
    limited.chmod(0o755)
    status, rows, said = speed(limited, "rail_79841")
    assert status == 1 and not rows
    assert "rail_79841 failed: pdre" in said and "converge" in said
