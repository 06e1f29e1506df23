"""Running pdre with the paper's settings, and comparing its results."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import pdre

Array = NDArray[np.float64]
Options = dict[str, object]

#: The paper's EBA-BDF(2): project on the extended Krylov space, then take BDF steps.
EBA_BDF: Options = {
    "dre_basis": "extended",
    "dre_integrator": "bdf",
    "dre_bdf_order": 2,
    "dre_dt": 1e-3,
    "dre_stop": "residual",
}
BDF_NEWTON: Options = {"dre_type": "bdf_newton", "dre_bdf_order": 2, "dre_dt": 1e-3}
BDF_ADI: Options = {**BDF_NEWTON, "dre_type": "bdf_adi"}
SPLITTING: Options = {"dre_type": "splitting", "dre_dt": 1e-3}
#: In the role of MATLAB's ode23s.
DENSE: Options = {"dre_type": "dense"}
#: What the errors are measured against.
EXACT: Options = {"dre_rtol": 1e-10}


class Experiment:
    """Runs the command as the user asked. Result files go to a scratch folder."""

    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self.full: bool = arguments.full
        self.rail: Path | None = arguments.rail
        self._arguments = arguments
        self._files = (scratch / f"{number}.h5" for number in itertools.count())
        self._results: dict[frozenset[tuple[str, object]], pdre.Result] = {}

    def run(self, *groups: Options, check: bool = True) -> pdre.Result:
        """Solves with the options of all groups, of which later ones win. No run is repeated."""
        options = {f"-{name}": value for group in groups for name, value in group.items()}
        key = frozenset(options.items())
        if key in self._results:
            return self._results[key]
        words = [str(word) for option in options.items() for word in option]
        print("  pdre", *words, end="", flush=True)
        given = self._arguments
        result = pdre.run(
            words,
            next(self._files),
            ranks=given.ranks,
            launcher=given.launcher,
            command=given.command,
            check=check,
        )
        print(f": {seconds(result):.2f} s", flush=True)
        self._results[key] = result
        return result

    def run_steps(self, m: int, *groups: Options) -> pdre.Result:
        """EBA-BDF with exactly m Arnoldi steps."""
        return self.run(EBA_BDF, *groups, {"dre_max_it": m, "dre_atol": 1e-300}, check=False)


def seconds(result: pdre.Result) -> float:
    return float(result.file.attrs["solve_seconds"])


def residual(result: pdre.Result) -> float:
    return float(result.file.attrs["residual_norm"])


def iterations(result: pdre.Result) -> int:
    return int(result.file.attrs["iterations"])


def first_entry(result: pdre.Result) -> Array:
    """X₁₁ at the stored times."""
    row = result.file["V"][0]
    return np.array([row @ y @ row for y in result.file["Y"]])


def triangular_factor(*results: pdre.Result) -> Array:
    """The bases side by side, in orthonormal coordinates."""
    return np.asarray(np.linalg.qr(np.hstack([result.file["V"] for result in results]), mode="r"))


def distances(one: pdre.Result, other: pdre.Result) -> Array:
    """‖X − X̃‖_F at the stored times. `other` has the same times, or is an algebraic solution."""
    width = one.file["V"].shape[1]
    joint = triangular_factor(one, other)
    left, right = joint[:, :width], joint[:, width:]
    pairs = zip(one.file["Y"], itertools.cycle(other.file["Y"]))
    return np.array([np.linalg.norm(left @ y @ left.T - right @ z @ right.T) for y, z in pairs])


def relative_errors(found: pdre.Result, wanted: pdre.Result) -> Array:
    """‖X − X̃‖_F / ‖X̃‖_F at the stored times after 0."""
    factor = triangular_factor(wanted)
    sizes = np.array([np.linalg.norm(factor @ y @ factor.T) for y in wanted.file["Y"]])
    return np.asarray(distances(found, wanted)[1:] / sizes[1:])
