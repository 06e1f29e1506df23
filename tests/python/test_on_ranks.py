"""The compiled module under mpirun, and the DOLFINx examples."""

import importlib.util
import math
import os
import re
from pathlib import Path

import pytest
from programs import CACHE, ROOT, needs_module, run

pytestmark = needs_module
PROGRAM = ["-m", "mpi4py", Path(__file__).with_name("on_ranks.py")]  # A failure ends all ranks.
slow = pytest.mark.skipif("PDRE_TEST_PACKAGING" not in os.environ,
                          reason="needs tests/run --packaging")


def needs(package):
    return pytest.mark.skipif(CACHE["PETSC_DIR"] != "" and not importlib.util.find_spec(package),
                              reason=f"there is no {package} for this PETSc")


@needs("mpi4py")
def test_communicators_states_and_stops(tmp_path):
    cases = ("solves", "reduces", "refuses_arrays_that_differ", "leaves_no_objects",
             "outlives_its_communicator", "stops", "shares_a_large_result", "estimates")
    run(*PROGRAM, *cases, ranks=3, cwd=tmp_path)
    assert [path.name for path in tmp_path.rglob("*")] == ["node"]


@slow
@needs("mpi4py")
def test_a_failure_of_one_rank_ends_the_job(tmp_path):
    printed = run(*PROGRAM, "fails_on_one_rank", ranks=3, succeeds=False, cwd=tmp_path,
                  env={"TMPDIR": str(tmp_path)})
    assert "ZeroDivisionError" in printed and "not all ranks have failed" in printed


@slow
@needs("dolfinx")
def test_dolfinx_achieves_the_predicted_cost(tmp_path):
    printed = run(ROOT / "examples/dolfinx/boundary_control.py", "--cells", 12, ranks=2,
                  cwd=tmp_path)
    costs = {name: float(cost) for name, cost in re.findall(r"^(.*) cost +(\S+)$", printed, re.M)}
    assert costs["achieved"] == pytest.approx(costs["predicted"], rel=1e-3)
    assert costs["uncontrolled"] > 3 * costs["achieved"]
    assert (tmp_path / "plate.png").read_bytes().startswith(b"\x89PNG")


@slow
@needs("dolfinx")
def test_dolfinx_estimates_a_temperature_within_its_deviation(tmp_path):
    printed = run(ROOT / "examples/dolfinx/temperature_estimate.py", "--cells", 8, ranks=2,
                  cwd=tmp_path)
    assert 0.75 < float(re.search(r"rms +(\S+)", printed)[1]) < 1.25
    before, within, after = map(float, re.findall(r"gap +(\S+) K", printed))
    assert within > 1.1 * before and after == pytest.approx(before, rel=0.01)
    assert (tmp_path / "temperature.xdmf").read_text().count('Name="deviation"') > 60


@slow
@needs("dolfinx")
def test_dolfinx_damps_a_cantilever(tmp_path):
    """By Euler and Bernoulli, whose first mode bends most at the root."""
    printed = run(ROOT / "examples/dolfinx/cantilever.py", "--cells", 2, ranks=2, cwd=tmp_path)
    figures = {name: list(map(float, values.split()))
               for name, values in re.findall(r"^(\D+?)  +(\d.*)$", printed, re.M)}
    rates = [root**2 * (210e9 * 0.02**2 / 12 / 7850) ** 0.5 for root in (1.87510, 4.69409)]
    assert figures["best place"] == [0]
    assert figures["resonances, Hz"] == pytest.approx([rate / math.tau for rate in rates], rel=5e-3)
    # The first mode has a quarter of the mass, and takes 0.3915 of a uniform load.
    rate, gain = rates[0], 0.3915 / (7850 * 0.02 * 0.05 / 4)
    variance = 0.1 * gain**2 / (2 * (0.5 + 1e-5 * rate**2) * rate**2)
    assert figures["uncontrolled cost"] == pytest.approx([variance / 1e-4**2], rel=1e-2)
    assert figures["controlled cost"] == pytest.approx(figures["optimal cost"], rel=0.05)
    assert figures["controlled cost"][0] < figures["uncontrolled cost"][0] / 5
    assert figures["phase margin"][0] > 30
    assert (tmp_path / "cantilever.png").read_bytes().startswith(b"\x89PNG")
