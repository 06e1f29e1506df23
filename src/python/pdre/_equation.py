"""The data of a task as petsc4py objects and small arrays: the members of the C++ Equation."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from . import _core
from ._arrays import Array
from ._errors import InputError
from ._session import refuse
from ._task import (
    LARGE,
    SMALL,
    STATE_WEIGHTS,
    TERMS,
    Matrix,
    Task,
    dense,
    is_operator,
    is_petsc,
    is_wide,
    is_word,
    option_text,
    real_matrix,
)

_SQUARE = ("A", "E", "X0", "A_terms", "A_samples")


class Layout:
    """The communicator and the split of the states: those of the first petsc4py object."""

    def __init__(self, task: Task) -> None:
        self.comm = PETSc.COMM_SELF
        self._local: dict[int, int] = {}
        for name, value in task.items():
            if not is_petsc(value) or name in SMALL:
                continue
            first = _checked_objects(name, value)[0]
            self._owner = PETSc.Vec().create(first.comm)  # It keeps `comm` alive.
            self.comm, sizes = first.comm, first.getSizes()
            local, size = sizes[is_wide(name)] if isinstance(first, PETSc.Mat) else sizes
            self._local = {size: local}
            break
        self._collect_garbage()

    def mat(self, name: str, value: Matrix) -> PETSc.Mat | None:
        """A Mat is taken as it is. Of an array, which all ranks hold, each takes its rows."""
        if is_petsc(value):
            objects = _checked_objects(name, value)
            # A reference of our own, since `destroy` empties the caller's.
            return copy.copy(value) if isinstance(value, PETSc.Mat) else _of_vectors(name, objects)
        if is_operator(value):
            return self._of_operator(name, aslinearoperator(value))
        rows = scipy.sparse.csr_matrix(real_matrix(name, value))
        try:
            rows.check_format()
        except ValueError as error:
            raise InputError(f"{name} is a malformed sparse matrix: {error}") from None
        self._require_alike(name, rows)
        if rows.shape == (0, 0) and name not in ("A", "B", "C", "M", "K"):
            return None  # MATLAB's [].
        if max(rows.nnz, *rows.shape) > np.iinfo(PETSc.IntType).max:
            raise InputError(f"{name} is too large for the indices of this PETSc")
        height, width = map(self._sizes, rows.shape)
        own = rows[self._own_rows(height)]
        own.sum_duplicates()
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        return PETSc.Mat().createAIJ((height, width), csr=csr, comm=self.comm)

    def vec(self, name: str, value: Matrix) -> PETSc.Vec:
        if isinstance(value, PETSc.Vec):
            return _checked_objects(name, value)[0]
        self._collect_garbage()
        values = dense(real_matrix(name, value))
        self._require_alike(name, values)
        if min(values.shape) != 1:
            raise InputError(f"{name} has the shape {values.shape} but must be one vector")
        sizes = self._sizes(values.size)
        own = values.ravel()[self._own_rows(sizes)].copy()
        return PETSc.Vec().createWithArray(own, sizes, comm=self.comm)

    def gathered(self, x: PETSc.Vec) -> Array:
        scatter, whole = PETSc.Scatter.toAll(x)
        scatter.scatter(x, whole)
        values = np.array(whole.array_r)
        scatter.destroy()
        whole.destroy()
        return values

    def small(self, name: str, value: Matrix, order: int | None) -> Array:
        """With an order, a number is that multiple of the identity and a vector is the diagonal."""
        if is_petsc(value) or is_operator(value):
            raise InputError(f"{name} is small and held by every rank: give it as an array")
        matrix: Array = dense(real_matrix(name, value))
        self._require_alike(name, matrix)
        if order is not None and (np.ndim(value) == 0 or matrix.shape in ((order, 1), (1, order))):
            return np.diag(np.broadcast_to(matrix.ravel(), order))
        return matrix

    def require_same_settings(self, task: Task) -> None:
        """And numbers for weights, and coefficients. Else the ranks would go different ways."""
        if self.comm.size == 1:
            return
        words = {name: value for name, value in task.data.items() if is_word(name, value)}
        own = {f"{name} {_rounded(value)}" for name, value in (task.settings | words).items()}
        differing = own ^ set(_core.first_text(self.comm, "\n".join(["", *own])).split("\n")[1:])
        names = sorted({text.split()[0] for text in differing})
        refuse(self.comm, f"{names[0]} is not the same on all ranks" if names else "")
        for name in TERMS.values():
            if name in task.data and not callable(task.data[name]):
                self._require_alike(name, np.atleast_2d(task.data[name]))

    def _collect_garbage(self) -> None:
        """petsc4py only sets a dropped object aside until this is called, even on one rank."""
        PETSc.garbage_cleanup(self.comm)

    def _require_alike(self, name: str, matrix: Any) -> None:
        """Up to rounding. Else the solve would be for a patchwork of the ranks' matrices."""
        if self.comm.size == 1:
            return
        left, right = (np.random.default_rng(size).random(size) for size in matrix.shape)
        with np.errstate(invalid="ignore"):  # The library reports NaN and Inf.
            sketch = float(left @ (matrix @ right))
        shape, first = _core.first_text(self.comm, f"{matrix.shape};{sketch}").split(";")
        differs = abs(sketch - float(first)) > 1e-10 * abs(matrix).sum()
        fault = f"{name} is not the same on all ranks: each must hold all of an array"
        refuse(self.comm, fault if differs or shape != str(matrix.shape) else "")

    def _sizes(self, size: int) -> tuple[int, int]:
        share, rest = divmod(size, self.comm.size)
        return self._local.get(size, share + (self.comm.rank < rest)), size

    def _own_rows(self, sizes: tuple[int, int]) -> slice:
        return slice(*PETSc.Vec().createMPI(sizes, comm=self.comm).getOwnershipRange())

    def _of_operator(self, name: str, operator: LinearOperator) -> PETSc.Mat | None:
        if np.issubdtype(operator.dtype, np.complexfloating):
            raise InputError(f"{name} is complex; pdre works in real arithmetic")
        rows, columns = operator.shape
        if is_wide(name) or name in _SQUARE:
            try:
                operator.rmatvec(np.zeros(rows))
            except (NotImplementedError, TypeError) as error:
                raise InputError(
                    f"the operator {name} needs rmatvec, the product with its transpose"
                ) from error
        if is_wide(name):
            return self.mat(name, [operator.rmatvec(unit) for unit in np.eye(rows)])
        if name in ("M", "K", "damping", "K_terms", "damping_terms", *STATE_WEIGHTS):
            raise InputError(f"{name} must be stored, and not an operator")
        if name not in _SQUARE:
            return self.mat(name, operator @ np.eye(columns))
        if self.comm.size > 1:
            raise InputError(
                f"the operator {name} acts on whole vectors. On several ranks, give a petsc4py Mat "
                "of the type python"
            )
        shell = PETSc.Mat().createPython(operator.shape, _Products(name, operator), comm=self.comm)
        shell.setUp()
        shell.assemble()
        return shell


class _Products:
    """The context of a Mat of the type python."""

    def __init__(self, name: str, operator: LinearOperator) -> None:
        self._name, self._operator = name, operator

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._operator.matvec, x, y)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._operator.rmatvec, x, y)

    def _apply(self, product: Callable[[Array], Array], x: PETSc.Vec, y: PETSc.Vec) -> None:
        # The operator may keep or change its argument.
        image = real_matrix(f"a product with {self._name}", product(x.array_r.copy()))
        if not np.isfinite(image).all() and np.isfinite(x.array_r).all():
            raise InputError(f"a product with {self._name} contains NaN or Inf")
        y.setArray(image.ravel())


def _rounded(value: Any) -> str:
    items = np.ravel(value)
    return ",".join(f"{x:.10g}" for x in items) if items.dtype.kind in "iuf" else option_text(value)


def _checked_objects(name: str, value: Any) -> list[Any]:
    """PETSc would crash on an object that was never created, or has been destroyed."""
    objects = list(value) if isinstance(value, (list, tuple)) else [value]
    if not isinstance(value, PETSc.Mat) and not all(isinstance(x, PETSc.Vec) for x in objects):
        raise InputError(f"{name} must be a Mat, a Vec or a list of Vecs")
    if not all(x.handle and x.getType() for x in objects):
        raise InputError(f"{name} has not been created and set up, or has been destroyed")
    return objects


def _of_vectors(name: str, vectors: list[PETSc.Vec]) -> PETSc.Mat:
    """They are its columns, but the rows of C."""
    unlike = len({vector.getSizes() for vector in vectors}) > 1
    refuse(vectors[0].comm, f"the Vecs of {name} differ in their sizes" if unlike else "")
    sizes = vectors[0].getSizes(), (PETSc.DECIDE, len(vectors))
    tall = PETSc.Mat().createDense(sizes, comm=vectors[0].comm)
    tall.setUp()
    tall.getDenseArray()[:] = np.column_stack([vector.array_r for vector in vectors])
    tall.assemble()
    return PETSc.Mat().createTranspose(tall) if is_wide(name) else tall


def model_fields(task: Task, layout: Layout) -> dict[str, Any]:
    """All but the final time and the small weights."""
    data = task.data
    fields: dict[str, Any] = {name: layout.mat(name, data[name]) for name in LARGE if name in data}
    for name in STATE_WEIGHTS:
        if name in data:
            fields[name] = _state_weight(name, data[name], layout)
    for name, coefficients in TERMS.items():
        if name in data:
            fields[name] = _coefficients(coefficients, data[coefficients])
            fields[name]["matrices"] = [layout.mat(name, term) for term in data[name]]
    fields |= _sample_fields(data, layout)
    fields["filter"] = _choice(task, "dre_form", ["control"], ["filter"])
    fields["discrete"] = _choice(
        task, "dre_discrete", ["0", "false", "no", "off"], ["1", "true", "yes", "on", ""]
    )
    fields["sample_time"] = _positive(task, "dre_sample_time")
    return fields


def replaced_fields(data: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    """What one solve of a Solver replaces of its model."""
    fields = {name: layout.mat(name, data[name]) for name in "AB" if name in data}
    return fields | _sample_fields(data, layout)


def _sample_fields(data: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    if "A_samples" not in data:
        return {}
    times = layout.small("A_samples' list of times", data["A_times"], None).ravel().tolist()
    matrices = [layout.mat("A_samples", sample) for sample in data["A_samples"]]
    return {"A_samples": {"times": times, "matrices": matrices}}


def cost_fields(task: Task, layout: Layout, model: dict[str, Any]) -> dict[str, Any]:
    """The final time, γ, and those of Q, R, N and D that are given."""
    layout.require_same_settings(task)
    inputs, outputs = port_counts(model)
    if model["filter"]:
        orders = {"Q": model["Bw"].size[1] if model.get("Bw") else inputs, "R": outputs}
    else:
        orders = {"Q": model["Cz"].size[0] if model.get("Cz") else outputs, "R": inputs}
    fields: dict[str, Any] = {"final_time": _positive(task, "dre_final_time") or 1.0}
    fields["gamma"] = _positive(task, "dre_gamma")
    for name in SMALL:
        if name in task.data:
            fields[name] = layout.small(name, task.data[name], orders.get(name))
            if name in "ND" and fields[name].shape == (1, 1) and not fields[name].any():
                fields[name] = np.zeros((outputs if name == "D" else orders["Q"], inputs))
    return fields


def port_counts(model: dict[str, Any]) -> tuple[int, int]:
    """Of inputs and outputs."""
    B, C = model.get("B"), model.get("C", model.get("Cv"))
    return 0 if B is None else B.size[1], 0 if C is None else C.size[0]


def _state_weight(name: str, value: Any, layout: Layout) -> dict[str, Any]:
    if not is_word(name, value):
        return {"matrix": layout.mat(name, value)}
    if value in ("mass", "energy"):
        return {value: 1.0}
    if isinstance(value, str) or not np.isfinite(value):
        raise InputError(f"{name} must be a matrix, a finite number, mass or energy, not {value!r}")
    return {"identity": float(value)}


def _coefficients(name: str, value: Any) -> dict[str, Any]:
    if callable(value):
        return {"function": lambda tau: real_matrix(name, value(tau)).ravel().tolist()}
    return {"constants": value.tolist()} if value.ndim == 1 else {"table": value}


def _choice(task: Task, name: str, no: list[str], yes: list[str]) -> bool:
    word = option_text(task.settings.get(name, no[0])).lower()
    if word not in no + yes:
        raise InputError(f"-{name} needs one of {no[0]}, {yes[0]}, not '{word}'")
    return word in yes


def _positive(task: Task, name: str) -> float | None:
    if name not in task.settings:
        return None
    word = option_text(task.settings[name])
    try:
        number = float(word)
    except ValueError:
        raise InputError(f"-{name} needs a number, not '{word}'") from None
    if not number > 0:
        raise InputError(f"-{name} must be positive, not {word}")
    return number
