"""Solving from NumPy and SciPy matrices, by way of a file and the command."""

import contextlib
import numbers
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import h5py
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ._command import Path, run
from ._errors import InputError, NotConvergedError
from ._result import Result

Matrix = Any  # A SciPy sparse matrix or array, or whatever NumPy takes for an array.

_LONGEST_LIST = 1000  # A word of a command line has a limited length.


def solve(
    A: Matrix | None,
    B: Matrix,
    C: Matrix | None,
    final_time: float,
    *,
    E: Matrix | None = None,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    N: Matrix | None = None,
    D: Matrix | None = None,
    Z0: Matrix | None = None,
    X0: Matrix | None = None,
    G: Matrix | None = None,
    M: Matrix | None = None,
    damping: Matrix | None = None,
    K: Matrix | None = None,
    Cv: Matrix | None = None,
    state_weight: Matrix | float | Literal["mass", "energy"] | None = None,
    terminal_weight: Matrix | float | Literal["mass", "energy"] | None = None,
    form: Literal["control", "filter"] = "control",
    steps: int | None = None,
    times: ArrayLike | None = None,
    rtol: float | None = None,
    lqr_x0: Matrix | None = None,
    lqr_reference: Matrix | None = None,
    options: Mapping[str, object] | None = None,
    output: Path | None = None,
    ranks: int = 1,
    launcher: str | Sequence[str] | None = None,
    command: Path | None = None,
    verbose: bool = False,
    check: bool = True,
) -> Result:
    """Solves Eᵀ X' E = Aᵀ X E + Eᵀ X A − Eᵀ X B R⁻¹ Bᵀ X E + Cᵀ Q C, X(0) = X0 = Z0 Z0ᵀ.

    Each matrix, `form`, `steps`, `times` and `rtol` is the command's option of that name, and
    `final_time` may be `math.inf`. A second-order model has None for A. `options` holds any others:
    `{"dre_basis": "rational", "dre_monitor": True}`. The remaining arguments and the exceptions
    are those of `pdre.run`.

    The matrices go through a temporary file beside `output`. Without `output`, both they and the
    result are in $TMPDIR, and the result is deleted when it is closed.
    """
    matrices = dict(A=A, B=B, C=C, E=E, Q=Q, R=R, N=N, D=D, Z0=Z0, X0=X0)
    matrices.update(G=G, M=M, damping=damping, K=K, Cv=Cv)
    matrices.update(state_weight=state_weight, terminal_weight=terminal_weight)
    matrices.update(lqr_x0=lqr_x0, lqr_reference=lqr_reference)
    settings: dict[str, object] = dict(
        dre_final_time=final_time, dre_form=form, dre_steps=steps, dre_rtol=rtol
    )
    for name in "Q", "R", "state_weight", "terminal_weight":
        named = name.endswith("_weight") and isinstance(matrices[name], str)
        if named or isinstance(matrices[name], numbers.Real):  # A multiple of the identity.
            settings[name] = matrices.pop(name)
    (matrices if np.size(np.asarray(times)) > _LONGEST_LIST else settings)["dre_times"] = times
    settings.update({name.lstrip("-"): value for name, value in (options or {}).items()})

    with contextlib.ExitStack() as cleanup:
        output = output or os.path.join(cleanup.enter_context(_scratch(None)), "result.h5")
        with _scratch(os.path.dirname(os.path.abspath(output))) as folder:
            model = os.path.join(folder, "model.h5")
            words = _write_matrices(model, matrices) + _option_words(settings)
            try:
                result = run(
                    words,
                    output,
                    ranks=ranks,
                    launcher=launcher,
                    command=command,
                    verbose=verbose,
                    check=False,
                )
            except InputError as error:
                # The caller gave matrices and knows nothing of the file.
                raise InputError(re.sub(rf" {re.escape(model)}:\w+", "", str(error))) from None
        result._resources.enter_context(cleanup.pop_all())
    if check and not result.converged:
        raise NotConvergedError(result)
    return result


def _scratch(parent: str | None) -> contextlib.AbstractContextManager[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="pdre-", dir=parent)
    except OSError as error:
        raise InputError(f"cannot write in {parent or '$TMPDIR'}: {error.strerror}") from None


def _write_matrices(path: str, matrices: Mapping[str, Matrix | None]) -> list[str]:
    """Writes those that are given, and returns the options that name them."""
    words = []
    with h5py.File(path, "w") as file:
        for name, matrix in matrices.items():
            if matrix is not None:
                _write_matrix(file, name, matrix)
                words += [f"-{name}", f"{path}:{name}"]
    return words


def _write_matrix(file: h5py.File, name: str, matrix: Matrix) -> None:
    sparse = scipy.sparse.issparse(matrix)
    values = scipy.sparse.csr_matrix(matrix) if sparse else np.asarray(matrix)
    if values.dtype.kind not in "biuf":
        kind = "complex" if values.dtype.kind == "c" else f"a {type(matrix).__name__}"
        raise InputError(f"{name} is {kind}; it must be a real array or sparse matrix")
    if values.ndim > 2:
        raise InputError(f"{name} has {values.ndim} dimensions; it must be a matrix")
    if sparse:
        group = file.create_group(name)
        group.attrs.update(format="csr", shape=values.shape)
        group.update(data=values.data.astype(float), indices=values.indices, indptr=values.indptr)
    elif values.ndim < 2:
        file[name] = values.astype(float).reshape((1, -1) if name in ("C", "Cv") else (-1, 1))
    else:
        file[name] = values.astype(float, copy=False)


def _option_words(settings: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in settings.items():
        if value is not None:
            items = np.ravel(np.asarray(value))
            text = ",".join(map(str, items))
            words += [f"-{name}", text.lower() if items.dtype == bool else text]
    return words
