#!/usr/bin/python3
"""Time discrete, sampled and time-varying problems, each beside what it is to be compared with.

  kinds_of_time.py build/bin/pdre --peer MMESS_CHECKOUT

Prints a Markdown table. All runs have one rank and one BLAS thread. Leave the machine idle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

sys.path.append(str(Path(__file__).resolve().parents[2] / "src" / "python"))

import pdre  # noqa: E402

STEP, PEER_STEPS = 1e-3, 100
# BDF2 backwards from T = 1 over the steps that `times` has.
PEER_SCRIPT = """
load model.mat; addpath(genpath(checkout)); warning off; n = rows(A);
eqn = struct("A_time", @(t) A + cos(2*pi*t)*A1 + sin(2*pi*t)*A2, "E_time", @(t) speye(n),
  "dt_E_time", @(t) sparse(n, n), "B_time", @(t) B, "C_time", @(t) C, "haveE", true, "type", "T",
  "L0", zeros(n, 1), "D0", 1, "LTV", true, "Q", eye(2), "R", eye(2));
[oper, opts] = operatormanager(struct(), "default");
[eqn, opts, oper] = oper.eval_matrix_functions(eqn, opts, oper, 1);
opts.norm = "fro";
opts.adi = struct("maxiter", 100, "res_tol", 1e-7, "rel_diff_tol", 1e-16, "info", 0,
  "compute_sol_fac", true);
opts.shifts = struct("num_desired", 7, "num_Ritz", 20, "num_hRitz", 10, "method", "heur");
opts.nm = struct("maxiter", 8, "res_tol", 1e-5, "rel_diff_tol", 1e-16, "info", 0,
  "accumulateRes", true, "linesearch", false);
opts.bdf = struct("time_steps", times, "step", 2, "info", 0, "save_solution", 0,
  "startup_iter", 1, "trunc_tol", 1e-8);
start = tic; out = mess_bdf_dre(eqn, opts, oper); seconds = toc(start);
gains = cat(3, out.Ks{:}); save -v7 peer.mat seconds gains
"""


def differences(grid: int) -> tuple[Any, Any, Any]:
    """The Laplacian and the derivatives in x and y, with x numbered fastest."""
    unit, h = sparse.identity(grid), 1 / (grid + 1)
    second = sparse.diags([1, -2, 1], [-1, 0, 1], (grid, grid)) / h**2
    first = sparse.diags([-1, 1], [-1, 1], (grid, grid)) / (2 * h)
    return sparse.kronsum(second, second), sparse.kron(unit, first), sparse.kron(first, unit)


def convection_diffusion(grid: int) -> dict[str, Any]:
    """The A of -model convdiff2d, and ports like its own."""
    laplacian, in_x, in_y = differences(grid)
    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(1, grid + 1) / (grid + 1)] * 2))
    A = laplacian - sparse.diags(10 * x * y) @ in_x + sparse.diags(np.exp(x * x * y)) @ in_y
    B, Ct, Z0 = np.random.default_rng(0).random((3, grid**2, 2))
    return {"A": A + sparse.diags(20 * y), "B": B, "C": Ct.T, "Z0": Z0}


def row(work: str, result: pdre.Result, remark: str = "") -> float:
    seconds = float(result.file.attrs["solve_seconds"])
    columns = result.file["profile"].attrs["krylov_columns"]
    print(f"| {work} | {result.n:,} | {columns} | {seconds:.2f} | {remark} |", flush=True)
    return seconds


def steps_and_samples(options: argparse.Namespace, scratch: Path) -> None:
    model = convection_diffusion(options.grid)
    unit, root = sparse.identity(options.grid**2), np.sqrt(STEP)
    euler = {"E": unit - STEP * model["A"], "A": unit, "B": root * model["B"],
             "C": root * model["C"], "Z0": model["Z0"]}
    io.savemat(scratch / "continuous.mat", model)
    io.savemat(scratch / "euler.mat", euler)
    runs = {
        "`convdiff2d`, T = 1": "continuous.mat -dre_final_time 1",
        "Sampled, H = 0.01": "continuous.mat -dre_sample_time 0.01",
        "Implicit Euler, 10³ steps": "euler.mat -dre_discrete -dre_final_time 1000",
        "Implicit Euler, 10⁶ steps": "euler.mat -dre_discrete -dre_final_time 1000000",
    }
    base = 0.0
    for work, line in runs.items():
        name, *words = line.split()
        words += ["-input", str(scratch / name), "-Z0", f"{scratch / name}:Z0"]
        with pdre.run(words, scratch / "result.h5", command=options.command) as result:
            ratio = result.file.attrs["solve_seconds"] / base if base else 0
            seconds = row(work, result, f"{ratio:.2f} times the first row" if base else "")
            base = base or seconds


def run_peer(count: int, options: argparse.Namespace, scratch: Path) -> Any:
    """The gains and seconds of its first steps. The model is that of -model wind."""
    laplacian, in_x, in_y = differences(options.wind_grid)
    h = 1 / (options.wind_grid + 1)
    nodes = h * np.arange(1, options.wind_grid + 1)

    def patches(*corners: tuple[float, ...]) -> Any:
        def shares(low: float, high: float) -> Any:
            return (np.minimum(high, nodes + h / 2) - np.maximum(low, nodes - h / 2)).clip(0)

        areas = np.array([np.kron(shares(*p[2:]), shares(*p[:2])) for p in corners])
        return areas / areas.sum(axis=1, keepdims=True)

    io.savemat(scratch / "model.mat", {
        "A": 0.05 * laplacian, "A1": -in_x, "A2": -in_y, "checkout": str(options.peer.resolve()),
        "B": patches((0.1, 0.3, 0.2, 0.45), (0.6, 0.85, 0.65, 0.85)).T / h**2,
        "C": patches((0.55, 0.8, 0.15, 0.35), (0.2, 0.45, 0.6, 0.8)),
        "times": np.linspace(1 - count / PEER_STEPS, 1, count + 1)})
    (scratch / "measure.m").write_text(PEER_SCRIPT)
    subprocess.run(["octave", "--norc", "--no-history", "--quiet", "measure.m"], cwd=scratch,
                   check=True, stdout=sys.stderr)
    found = io.loadmat(scratch / "peer.mat")
    return found["gains"].transpose(2, 0, 1), found["seconds"].item()


def wind(options: argparse.Namespace, scratch: Path) -> None:
    def solve(rtol: float, *more: str) -> pdre.Result:
        words = ["-model", "wind", "-model_grid", str(options.wind_grid), "-dre_rtol", str(rtol)]
        return pdre.run([*words, *more], scratch / f"{rtol}.h5", command=options.command)

    times = np.linspace(0, 1, PEER_STEPS + 1)
    with solve(1e-4, "-lqr_x0", "ones") as result, solve(3e-6) as reference:
        wanted = reference.gain(times)

        def error(gains: Any) -> float:
            misses = np.linalg.norm(gains - wanted[-len(gains):], axis=(1, 2))
            return float(misses.max() / np.linalg.norm(wanted, axis=(1, 2)).max())

        miss = abs(result.file["lqr/achieved_cost"][()] / result.file["lqr/cost"][()] - 1)
        own = row("`wind`, 1e-4", result, f"The gain is off by {error(result.gain(times)):.0e}, "
                  f"and the achieved cost by {miss:.0e}")
        row("`wind`, 3e-6", reference, "The reference")
        if not options.peer:
            return
        gains, seconds = run_peer(options.peer_steps, options, scratch)
        seconds *= PEER_STEPS / options.peer_steps
        print(f"| M-M.E.S.S., from {options.peer_steps} of {PEER_STEPS} steps | {result.n:,} | | "
              f"{seconds:.0f} | {seconds / own:.0f} times as long. "
              f"The gain is off by {error(gains):.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("command", type=Path, help="such as build/bin/pdre")
    parser.add_argument("--rows", nargs="+", choices=("steps", "wind"), default=("steps", "wind"))
    parser.add_argument("--grid", type=int, default=316)
    parser.add_argument("--wind-grid", type=int, default=100)
    parser.add_argument("--peer", type=Path, help="a checkout of M-M.E.S.S.; needs Octave")
    parser.add_argument("--peer-steps", type=int, default=10, help="how many of its steps to run")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| Work | n | Columns | Seconds | Beside it |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory(prefix="pdre-time-") as scratch:
        for name in options.rows:
            {"steps": steps_and_samples, "wind": wind}[name](options, Path(scratch))


if __name__ == "__main__":
    main()
