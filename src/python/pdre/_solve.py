"""`solve` and `Solver`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from . import _by_command, _route
from ._command import Path
from ._errors import NotConvergedError
from ._result import Result
from ._task import EQUATION_SETTINGS, Matrix, Task

if TYPE_CHECKING:
    from ._in_process import Model

Coefficients = ArrayLike | Callable[[float], ArrayLike]

_CHANGES = {"final_time", "Q", "R", "N", "steps", "times", "rtol", "lqr_x0", "lqr_reference"}
_OF_MODEL = {"A", "B", "A_samples"}
_CHANGES |= {*_OF_MODEL, "gamma", "options", "output", "verbose", "check"}


def solve(
    A: Matrix | None,
    B: Matrix | None,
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
    Bw: Matrix | None = None,
    gamma: float | None = None,
    G: Matrix | None = None,
    M: Matrix | None = None,
    damping: Matrix | None = None,
    K: Matrix | None = None,
    Cv: Matrix | None = None,
    state_weight: Matrix | float | Literal["mass", "energy"] | None = None,
    terminal_weight: Matrix | float | Literal["mass", "energy"] | None = None,
    initial_covariance: Matrix | float | None = None,
    A_terms: Sequence[Matrix] | None = None,
    A_coefficients: Coefficients | None = None,
    B_terms: Sequence[Matrix] | None = None,
    B_coefficients: Coefficients | None = None,
    C_terms: Sequence[Matrix] | None = None,
    C_coefficients: Coefficients | None = None,
    K_terms: Sequence[Matrix] | None = None,
    K_coefficients: Coefficients | None = None,
    damping_terms: Sequence[Matrix] | None = None,
    damping_coefficients: Coefficients | None = None,
    A_samples: tuple[ArrayLike, Sequence[Matrix]] | None = None,
    discrete: bool = False,
    sample_time: float | None = None,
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

    A matrix is an array, a SciPy sparse matrix, a LinearOperator or a petsc4py Mat. With Mats the
    call is collective on their communicator, and returns a `PetscResult`.

    Each matrix and each setting up to `lqr_reference` is the command's option of that name, and
    `final_time` may be `math.inf`. A second-order model has None for A. Coefficients are constants,
    a table with the rows τ, θ₁, θ₂, …, or a function of τ. `A_samples` is a list of times and one
    of matrices, which add to A and are linear in between. `options` holds any others:
    `{"dre_basis": "rational", "dre_monitor": True}`. The remaining arguments and the exceptions
    are those of `pdre.run`.

    With `gamma` it is the game against a disturbance that enters by Bw, which defaults to B. Too
    small a one is a SolveError, which gives the least.

    With None for B, or for the C of a filter, X is a Gramian.

    It solves in this process if the package has its compiled module. Otherwise, or given `ranks`, a
    `launcher` or a `command`, it hands the matrices to the command in a temporary file beside
    `output`. Without `output` the result lasts until it is closed.
    """
    task = Task.of(locals())
    result = _model(task).solve(task) if _route.in_process(task) else _by_command.solve(task)
    return _checked(result, task)


class Solver:
    """Solves one model for many weights and horizons, and keeps its factorizations and its basis.

    It takes the keywords of `pdre.solve`. Where that would run the command, so does each solve
    here, and nothing is kept. Each solve is for the model as it is then: after a matrix, an
    operator or a function has changed in place, the Solver starts afresh.
    """

    def __init__(
        self, A: Matrix | None, B: Matrix | None, C: Matrix | None, **keywords: Any
    ) -> None:
        self._keywords: dict[str, Any] | None = dict(A=A, B=B, C=C, **keywords)
        task = Task.of(self._keywords)
        self._model = _model(task, reuses=True) if _route.in_process(task) else None

    def solve(
        self, final_time: float, *, Q: Matrix | None = None, R: Matrix | None = None, **more: Any
    ) -> Result:
        """Like `pdre.solve`. What is left out is as the Solver was given it.

        `more` may be B, gamma, N, steps, times, rtol, lqr_x0, lqr_reference, options, output,
        verbose and check. With A or A_samples it factors anew, but starts from the basis that it
        has. The result meets its own tolerance, and outlives the Solver.
        """
        if self._keywords is None:
            raise ValueError("the solver is closed")
        given = dict(final_time=final_time, Q=Q, R=R, **more)
        changes = {key: value for key, value in given.items() if value is not None}
        options = {name.lstrip("-") for name in changes.get("options", ())}
        if fixed := sorted((changes.keys() - _CHANGES) | (options & {*EQUATION_SETTINGS})):
            raise TypeError(f"{', '.join(fixed)} cannot change between the solves of a Solver")
        task = Task.of(_changed(self._keywords, changes))
        if self._model and _route.in_process(task):
            others = {key: changes[key] for key in changes.keys() - _OF_MODEL}
            own = Task.of(_changed(self._keywords, others))
            replaced = {key: task.data[key] for key in sorted(changes.keys() & _OF_MODEL)}
            if "A_samples" in replaced:
                replaced["A_times"] = task.data["A_times"]
            return _checked(self._model.solve(own, replaced), task)
        return _checked(_by_command.solve(task), task)

    def close(self) -> None:
        """Frees what it keeps. On several ranks this is collective, and so is dropping it."""
        self._keywords = self._model = None

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _changed(keywords: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A setting of `changes` replaces the earlier one, whether as a keyword or as an option."""
    earlier, later = (
        {name.lstrip("-"): value for name, value in (given.get("options") or {}).items()}
        for given in (keywords, changes)
    )
    names = changes.keys() | {name[4:] for name in later if name.startswith("dre_")}
    if names & {"steps", "times"}:
        names |= {"steps", "times"}
    options = {name: earlier[name] for name in earlier if name.removeprefix("dre_") not in names}
    kept = {name: value for name, value in keywords.items() if name not in names}
    return kept | changes | {"options": options | later}


def _model(task: Task, reuses: bool = False) -> Model:
    from ._in_process import Model  # It starts MPI.

    return Model(task, reuses)


def _checked(result: Result, task: Task) -> Result:
    if task.check and not result.converged:
        raise NotConvergedError(result)
    return result
