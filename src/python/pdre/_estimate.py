"""`estimate` and `KalmanFilter`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _route
from ._arrays import Array
from ._by_command import command_line
from ._command import produce
from ._errors import InputError, NotConvergedError
from ._estimate_result import Estimate
from ._task import LOOP, NOISES, Matrix, Task, dense, real_matrix, scratch

if TYPE_CHECKING:
    from ._in_process import Model

_NOT_FOR_ESTIMATES = {"final_time", "form", "steps", "times", "Q", "R", *LOOP, *NOISES}


def estimate(
    A: Matrix | None,
    B: Matrix | None,
    C: Matrix | None,
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    Bw: Matrix | None = None,
    Z0: Matrix | None = None,
    x0: Matrix | None = None,
    sample_time: float | None = None,
    process_noise: Matrix | None = None,
    measurement_noise: Matrix | None = None,
    smooth: bool = False,
    **keywords: Any,
) -> Estimate:
    """The state of E x' = A x + B u + Bw w from samples of y = C x + D u + v.

    Row k of y is sampled at τ = k·sample_time, and NaN or a masked entry is a missing value. Row k
    of u is held from then on;
without u it is zero.x(0) has the mean x0 and the covariance Z0 Z0ᵀ.
    `process_noise` is the intensity of w, and `measurement_noise` the covariance of a sample of v;
    each defaults to the identity, and Bw to B. Each state is estimated from the rows up to its own,
    or with `smooth` from all. `keywords` are those of `pdre.solve` for the plant, the accuracy, the
    output and the launch.

    Raises:
        NotConvergedError: with the best estimate, unless `check` is false.
    """
    task = _task(dict(A=A, B=B, C=C, Bw=Bw, Z0=Z0, sample_time=sample_time, **keywords),
                 process_noise, measurement_noise, x0)
    samples = {"y": _samples("y", y)} | ({} if u is None else {"u": _samples("u", u)})
    result = (_in_process if _route.in_process(task) else _by_command)(task, samples, bool(smooth))
    if task.check and not result.converged:
        raise NotConvergedError(result)
    return result


class KalmanFilter:
    """The filter of `estimate`, one sample at a time. It takes the same plant and noises.

    It runs in this process. With petsc4py objects every method is collective.
    """

    def __init__(
        self,
        A: Matrix | None,
        B: Matrix | None,
        C: Matrix | None,
        *,
        x0: Matrix | None = None,
        process_noise: Matrix | None = None,
        measurement_noise: Matrix | None = None,
        **keywords: Any,
    ) -> None:
        for name in keywords.keys() & {"output", "check", "ranks", "launcher", "command"}:
            raise TypeError(f"unexpected keyword argument '{name}'")
        task = _task(dict(A=A, B=B, C=C, **keywords), process_noise, measurement_noise, x0)
        if not _route.in_process(task):
            raise InputError("a KalmanFilter runs in this process, and needs the compiled module")
        from . import _core
        from ._session import PETSC_LOCK

        self._lock = PETSC_LOCK
        self._model, noises, x0 = _model(task)
        self._comm = self._model.layout.comm
        self._filter = self._model.design(
            task, lambda comm, plant, more, stop: _core.KalmanFilter(comm, plant | more, x0, stop),
            noises,
        )

    def step(self, y: ArrayLike, u: ArrayLike | None = None) -> Array:
        """Takes the next rows of y and u, and returns the innovations. Without u the last stays.

        Raises:
            SolveError: if the tolerance cannot be kept. The sample has then not been taken.
        """
        with self._lock:
            inputs = [] if u is None else self._row("u", u)
            return np.array(self._filter.step(self._comm, self._row("y", y), inputs))

    def hold(self, u: ArrayLike) -> None:
        """Replaces the input that is held from the last sample on, as a feedback law does."""
        with self._lock:
            self._filter.hold(self._comm, self._row("u", u))

    def mean(self) -> Array:
        """Of the state at the last sample."""
        return self._field(deviation=False)

    def std(self) -> Array:
        return self._field(deviation=True)

    @property
    def log_likelihood(self) -> float:
        return self._filter.log_likelihood()

    @property
    def error_estimate(self) -> float:
        return self._filter.error_estimate()

    def __len__(self) -> int:
        return self._filter.samples()

    def _row(self, name: str, values: ArrayLike) -> list[float]:
        row: list[float] = _agreed(self._model, name, _samples(name, values)).ravel().tolist()
        return row

    def _field(self, deviation: bool) -> Array:
        with self._lock:
            layout = self._model.layout
            x = layout.vec("x", np.zeros(self._model.states()))
            self._filter.field(self._comm, deviation, x)
            return layout.gathered(x)


def _task(keywords: dict[str, Any], process: Any, measurement: Any, x0: Any) -> Task:
    for name in keywords.keys() & _NOT_FOR_ESTIMATES:
        raise TypeError(f"unexpected keyword argument '{name}'")
    task = Task.of(keywords | {"Q": process, "R": measurement, "form": "filter"})
    if not task.settings.keys() & {"dre_sample_time", "dre_discrete"}:
        raise InputError("an estimate needs the sample_time of a continuous model")
    if x0 is not None:
        task.data["estimate_x0"] = x0
    return task


def _samples(name: str, values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.where(values.mask, np.nan, values.data)
    return np.asarray(dense(real_matrix(name, values)))


def _agreed(model: Model, name: str, samples: Array) -> Array:
    """The same on all ranks, in the missing values too."""
    if model.layout.comm.size > 1:
        model.layout.small(name, np.hstack([np.nan_to_num(samples), np.isnan(samples)]), None)
    return samples


def _model(task: Task) -> tuple[Model, dict[str, Array], Any]:
    """Also the noises, as fields of the plant, and x0 as a Vec."""
    from ._equation import port_counts
    from ._in_process import Model  # These start MPI.

    data = dict(task.data)
    given = {name: data.pop(name) for name in "QR" if name in data}
    model = Model(dataclasses.replace(task, data=data))
    layout, (inputs, outputs) = model.layout, port_counts(model.fields)
    noise = model.fields.get("Bw")
    sizes = {"Q": inputs if noise is None else noise.size[1], "R": outputs}
    names = {"Q": "process_noise", "R": "measurement_noise"}
    noises = {key: layout.small(names[key], value, sizes[key]) for key, value in given.items()}
    return model, noises, layout.vec("x0", data["estimate_x0"]) if "estimate_x0" in data else None


def _in_process(task: Task, samples: dict[str, Array], smooth: bool) -> Estimate:
    from . import _core
    from ._in_process import kept
    from ._places import checked_output

    model, noises, x0 = _model(task)
    given = {name: _agreed(model, name, values) for name, values in samples.items()}
    with contextlib.ExitStack() as cleanup:
        def compute(comm: Any, plant: dict[str, Any], settings: dict[str, Any], stop: Any) -> Any:
            path = checked_output(task, comm)
            computed = _core.Estimate(comm, plant | noises, settings, stop)
            if path:
                computed.write(comm, os.fsencode(path), None)
            return path or kept(computed, None, comm, cleanup)

        source = model.design(task, compute, given | {"x0": x0, "smooth": smooth})
        result = Estimate(source, cleanup.pop_all())
    return result


def _by_command(task: Task, samples: dict[str, Array], smooth: bool) -> Estimate:
    _check_columns(task, samples)
    if "Bw" in task.data:  # The command wants a B, whose inputs then stay zero.
        task.data.setdefault("B", task.data["Bw"])
    period = 1 if "dre_discrete" in task.settings else task.settings["dre_sample_time"]
    try:
        times = np.arange(len(samples["y"])) * float(str(period))
    except ValueError:
        raise InputError(f"sample_time needs a number, not {period!r}") from None
    task.data["estimate_log"] = np.column_stack([times, *samples.values()])
    with contextlib.ExitStack() as cleanup:
        output = task.output or os.path.join(cleanup.enter_context(scratch(None)), "estimate.h5")
        with command_line(task, os.path.dirname(os.path.abspath(output))) as words:
            words += ["-estimate_smooth", str(int(smooth))]
            produce(words, "-output", output, task.verbose, **task.launch)
        result = Estimate(output, cleanup.pop_all())
    return result


def _check_columns(task: Task, samples: dict[str, Array]) -> None:
    """In the command's one table, outputs could pass for inputs."""
    shapes = {name: real_matrix(name, task.data[name]).shape
              for name in ("B", "C", "Cv") if name in task.data}
    counts = {"y": shapes.get("C", shapes.get("Cv", (0, 0)))[0], "u": shapes.get("B", (0, 0))[1]}
    for name, values in samples.items():
        if values.shape != (wanted := (len(samples["y"]), counts[name])):
            raise InputError(f"{name} has the shape {values.shape}, but must have {wanted}")
    if not np.isfinite(samples.get("u", 0)).all():
        raise InputError("u has NaN or Inf. Only outputs may be missing")
