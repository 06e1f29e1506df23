"""The arguments of `solve`, sorted and checked, whether the command or the module will solve."""

import contextlib
import numbers
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ._arrays import refuse_masked
from ._errors import InputError

# An array or what NumPy takes for one, a SciPy sparse matrix, an operator, or a petsc4py Mat.
Matrix = Any

SMALL = ("Q", "R", "N", "D")
STATE_WEIGHTS = ("state_weight", "terminal_weight", "initial_covariance")
LARGE = ("A", "M", "E", "K", "damping", "B", "C", "Cv", "Bw", "Cz", "G", "Z0", "X0")
TERMS = {f"{name}_terms": f"{name}_coefficients" for name in (*"ABCK", "damping")}
LISTS = (*TERMS, "A_samples")
LOOP = ("lqr_x0", "lqr_reference")
NOISES = ("lqg_process_noise", "lqg_measurement_noise", "lqg_integral_weight")
EQUATION_SETTINGS = ("dre_final_time", "dre_form", "dre_discrete", "dre_sample_time", "dre_gamma")
DATA = (*LARGE, *SMALL, *STATE_WEIGHTS, *LISTS, *TERMS.values(), "A_times", *LOOP, *NOISES)
_SETTINGS = ("final_time", "form", "discrete", "sample_time", "gamma", "steps", "times", "rtol")
_LAUNCH = ("ranks", "launcher", "command")
_OTHERS = ("options", "output", "verbose", "check")
_COMMAND_OPTIONS = (*DATA, "input", "model", "triangles", "options_file", "log_view")


@dataclass(frozen=True)
class Task:
    """`data` and `settings` go by the names of the command's options, and hold no None."""

    data: dict[str, Any]
    settings: dict[str, object]
    launch: dict[str, Any]  # Keywords of `run` that are not at their defaults.
    output: Any
    verbose: bool
    check: bool

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Task":
        for name in keywords.keys() - ({*DATA, *_SETTINGS, *_LAUNCH, *_OTHERS} - {"A_times"}):
            raise TypeError(f"unexpected keyword argument '{name}'")
        given = {name: value for name, value in keywords.items() if value is not None}
        if given.get("ranks") == 1:
            del given["ranks"]
        if not given.get("discrete"):
            given.pop("discrete", None)
        settings = {f"dre_{name}": given[name] for name in _SETTINGS if name in given}
        settings.update({key.lstrip("-"): value for key, value in given.get("options", {}).items()})
        data = {name: given[name] for name in DATA if name in given}
        for name, value in settings.items():
            refuse_masked(value, f"-{name}")
        for terms, coefficients in TERMS.items():
            _check_terms(data, terms, coefficients)
        if "A_samples" in data:
            data["A_times"], data["A_samples"] = _checked_samples(data["A_samples"])
        return cls(
            data,
            {name: value for name, value in settings.items() if value is not None},
            {name: given[name] for name in _LAUNCH if name in given},
            given.get("output") or None,
            bool(given.get("verbose")),
            bool(keywords.get("check", True)),
        )

    def items(self) -> Iterator[tuple[str, Any]]:
        """The data, with each of the terms apart."""
        for name, value in self.data.items():
            yield from ((name, item) for item in (value if name in LISTS else [value]))

    def needs_module(self) -> str:
        """Names something that no file can carry to the command. Empty if there is nothing."""
        for name, value in self.items():
            if is_petsc(value):
                return f"{name} is a petsc4py object"
            if is_operator(value):
                return f"{name} is an operator"
            if name in TERMS.values() and callable(value):
                return f"{name} is a function"
        return ""

    def needs_command(self) -> str:
        """Names an option that only the command can read. Empty if there is none."""
        times = self.settings.get("dre_times")
        if isinstance(times, (str, os.PathLike)) and not re.fullmatch(r"[-+.,\deE]*", str(times)):
            return "a file of times"
        return next((f"-{name}" for name in self.settings if name in _COMMAND_OPTIONS), "")


def _is_list(matrices: object) -> bool:
    if isinstance(matrices, np.ndarray):  # A stack, or a cell array from a MAT file.
        return len(matrices.shape) == (1 if matrices.dtype == object else 3) and len(matrices) > 0
    return isinstance(matrices, (list, tuple)) and len(matrices) > 0


def _checked_samples(samples: Any) -> tuple[Any, Any]:
    if not (isinstance(samples, (list, tuple)) and len(samples) == 2 and _is_list(samples[1])):
        raise InputError("A_samples must be a pair of the times and a list of matrices")
    times = dense(real_matrix("A_samples' list of times", samples[0]))
    if min(times.shape) != 1 or times.size != len(samples[1]):
        raise InputError(f"A_samples has {times.size} times for {len(samples[1])} matrices")
    return times.reshape(-1, 1), list(samples[1])


def _check_terms(data: dict[str, Any], terms: str, coefficients: str) -> None:
    if (terms in data) != (coefficients in data):
        raise InputError(f"{terms} and {coefficients} go together")
    if terms not in data:
        return
    if not _is_list(data[terms]):
        raise InputError(f"{terms} must be a list of one or more matrices")
    if not callable(data[coefficients]):
        values = real_matrix(coefficients, data[coefficients])
        constants = np.ndim(data[coefficients]) < 2
        data[coefficients] = values.ravel() if constants else dense(values)


def is_petsc(value: object) -> bool:
    """Whether it is a petsc4py object or a list with one. Asking does not start MPI."""
    petsc = sys.modules.get("petsc4py.PETSc")
    first = value[0] if isinstance(value, (list, tuple)) and value else value
    return petsc is not None and isinstance(first, petsc.Object)


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


def is_word(name: str, value: object) -> bool:
    """Whether a weight is a multiple of the identity, or of a matrix that it names."""
    if name in STATE_WEIGHTS and isinstance(value, str):
        return True
    return name in ("Q", "R", *STATE_WEIGHTS, *NOISES) and isinstance(value, numbers.Real)


def is_whole(value: Any) -> bool:
    """Whether it is an integer that the library can take."""
    return isinstance(value, numbers.Integral) and abs(int(value)) < 2**31


def check_order(order: Any) -> None:
    if order is not None and not is_whole(order):
        raise InputError(f"order must be a whole number of states, not {order!r}")


def optional_number(name: str, value: Any) -> float | None:
    if value is not None and not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    return None if value is None else float(value)


def is_wide(name: str) -> bool:
    return name in ("C", "Cv", "Cz", "C_terms")


def real_matrix(name: str, matrix: Matrix) -> Any:
    """A CSR matrix or an array of two dimensions. A vector is a column, but for C a row."""
    refuse_masked(matrix, name)
    sparse = scipy.sparse.issparse(matrix)
    try:
        values = scipy.sparse.csr_matrix(matrix) if sparse else np.asarray(matrix)
    except ValueError as error:
        raise InputError(f"{name} is no matrix: {error}") from None
    if values.dtype.kind not in "biuf":
        entries = f" of {values.dtype.name}" if values.ndim else ""
        kind = "complex" if values.dtype.kind == "c" else f"a {type(matrix).__name__}{entries}"
        raise InputError(f"{name} is {kind}; it must be a real array or sparse matrix")
    if values.ndim > 2:
        raise InputError(f"{name} has {values.ndim} dimensions; it must be a matrix")
    if values.ndim < 2:
        values = values.reshape((1, -1) if is_wide(name) else (-1, 1))
    return values.astype(float, copy=False)


def dense(matrix: Any) -> Any:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def option_text(value: object) -> str:
    items = np.ravel(np.asarray(value))
    text = ",".join(map(str, items))
    return text.lower() if items.dtype == bool else text


def scratch(parent: str | None) -> contextlib.AbstractContextManager[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="pdre-", dir=parent)
    except OSError as error:
        raise InputError(f"cannot write in {parent or '$TMPDIR'}: {error.strerror}") from None
