"""Whether the model of a Solver has been changed in place. The library watches petsc4py Mats."""

import copy
import dataclasses
import hashlib
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.linalg import aslinearoperator

from ._task import (
    EQUATION_SETTINGS,
    LARGE,
    LISTS,
    STATE_WEIGHTS,
    TERMS,
    Task,
    is_operator,
    is_petsc,
    is_wide,
    is_word,
    option_text,
    real_matrix,
)

# Each solve reads the other weights, γ, the final time and the closed loop's data anyway.
_MODEL = (*LARGE, *STATE_WEIGHTS, *LISTS, *TERMS.values(), "A_times", "D")
_SETTINGS = sorted({*EQUATION_SETTINGS} - {"dre_final_time", "dre_gamma"})

_Held = dict[int, tuple[PETSc.Object, PETSc.Object]]  # By its id, each object and our reference.


class Snapshot:
    """Digests of a task's model, of this rank's part where it is distributed."""

    def __init__(self) -> None:
        self._digests: list[tuple[str, object]] = []
        self._held: _Held = {}

    def record(self, task: Task) -> None:
        self._digests = self._digests_of(task)

    def differs(self, task: Task, ignored: Collection[str]) -> bool:
        now, before = (
            [(name, digest) for name, digest in digests if name not in ignored]
            for digests in (self._digests_of(task), self._digests)
        )
        return now != before

    def held(self, task: Task) -> Task:
        """The task with references of our own, since `destroy` empties the caller's objects."""
        earlier, self._held = self._held, {}
        model = {name: self._hold(task.data[name], earlier) for name in _MODEL if name in task.data}
        return dataclasses.replace(task, data=task.data | model)

    def _hold(self, value: Any, earlier: _Held) -> Any:
        if isinstance(value, (list, tuple)):
            return [self._hold(item, earlier) for item in value]
        if not isinstance(value, PETSc.Object):
            return value
        destroyed = not value.handle and id(value) in earlier
        self._held[id(value)] = earlier[id(value)] if destroyed else (value, copy.copy(value))
        return self._held[id(value)][1]

    def _digests_of(self, task: Task) -> list[tuple[str, object]]:
        settings = [(name, option_text(task.settings.get(name))) for name in _SETTINGS]
        items = self.held(task).items()
        return [*settings, *((name, _digest(name, x)) for name, x in items if name in _MODEL)]


def _digest(name: str, value: Any) -> object:
    if is_petsc(value) and isinstance(value, list):
        return [_digest(name, item) for item in value]
    if isinstance(value, PETSc.Vec) and value.handle and value.getType():
        return _hash(value.array_r)
    if is_petsc(value):
        return value.handle
    if is_word(name, value) or (name in TERMS.values() and callable(value)):
        return value  # The library calls a function in each solve.
    if is_operator(value):
        operator = aslinearoperator(value)
        operator = operator.H if is_wide(name) else operator
        return _hash(operator.matvec(np.random.default_rng(0).uniform(-1, 1, operator.shape[1])))
    matrix = real_matrix(name, value)
    if scipy.sparse.issparse(matrix):
        return matrix.shape, _hash(matrix.indptr), _hash(matrix.indices), _hash(matrix.data)
    return matrix.shape, _hash(matrix)


def _hash(values: Any) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(values).data).digest()
