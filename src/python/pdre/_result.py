"""A result, in memory or in a file that is read as far as each question needs."""

from __future__ import annotations

import bisect
import contextlib
import errno
import functools
import math
import os
import re
import uuid
import warnings
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import LinearOperator

from ._arrays import Array, Datasets, Tall, real_array, refuse_masked
from ._errors import InputError, NotConvergedError
from ._evaluation import Evaluation, Interpolation
from ._gain_law import Blend, Gains, Piecewise

FORMAT_VERSION = 4
_EPSILON = float(np.finfo(np.float64).eps)


def _semidefinite_factor(y: Array) -> Array:
    """Cholesky's keeps more digits of a graded y, but its pivots amplify an indefinite part."""
    least = _EPSILON * y.diagonal().max(initial=0)
    if least > 0:
        lower, order, rank, _ = dpstrf(y, tol=least, lower=True)
        factor: Array = np.tril(lower)[np.argsort(order), :rank]
        if abs(factor @ factor.T - y).max() <= len(y) * least:
            return factor
    values, vectors = np.linalg.eigh(y)
    kept = np.flatnonzero(values > least)[::-1]
    factor = vectors[:, kept] * np.sqrt(values[kept])
    return factor


def open(path: str | os.PathLike[str], *, check: bool = True) -> Result:
    """Opens a result file. Raises NotConvergedError if it is marked so, unless `check` is false."""
    result = Result(path)
    if check and not result.converged:
        raise NotConvergedError(result)
    return result


class Contents(NamedTuple):
    """What a result file would hold: datasets by their paths, and (path, name, value)."""

    arrays: dict[str, Any]
    attributes: list[tuple[str, str, Any]]


class Result:
    """X(t) = V Y(t) Vᵀ for 0 ≤ t ≤ T. Get one from `pdre.open` or `pdre.solve`.

    Attributes:
        path: its file, or None if it is in memory.
        t: the stored times; `[inf]` for an infinite horizon.
        n: the number of states.
        form: "control" or "filter".
        kind: "continuous", "discrete", "sampled" or "varying".
        gamma: that of a game, or else None.
        period: 1 if it is discrete, the sample time, or else 0. Times must be multiples of it.
        holds_x: false after a weight on the whole state, when only the gain is known.
        converged, reason, error_estimate, time_error_estimate, notes: as the command reported them.
        early_error_estimate: the error between 0 and the first time that the solve stored.
    """

    def __init__(self, source: str | os.PathLike[str] | Contents) -> None:
        self._resources = contextlib.ExitStack()
        self._data: Datasets
        if isinstance(source, Contents):
            self.path, self._data, self._attributes = None, source.arrays, source.attributes
            self._resources.callback(source.arrays.clear)
            named = {name: value for path, name, value in source.attributes if path == "/"}
        else:
            self.path = os.fspath(source)
            self._data = self._resources.enter_context(_open_file(self.path))
            named = self.file.attrs
        data, attributes = self._data, {name: plain(value) for name, value in named.items()}
        self.reason: str = attributes["reason"]
        self.converged = bool(attributes["converged"])
        self.error_estimate: float = attributes["error_estimate"]
        self.time_error_estimate: float = attributes["time_error_estimate"]
        self.early_error_estimate: float = attributes.get("early_error_estimate", math.nan)
        self._early_until: float = attributes.get("early_until", 0.0)
        rtol = re.search(r"dre_rtol (\S+)", attributes.get("options", ""))
        self._rtol = float(rtol[1]) if rtol else 1e-6
        self.notes: list[str] = attributes["notes"].splitlines()
        self.form: str = attributes["form"]
        self.kind: str = attributes.get("kind", "continuous")
        self.period: float = attributes.get("period", 0.0)
        self.gamma: float | None = attributes.get("gamma")
        self.holds_x = bool(attributes.get("holds_x", True))
        self.t: Array = np.array(data["t"])
        self._times: list[float] = self.t.tolist()
        self.final_time = self._times[-1]
        self._basis = Tall(data, "V")
        self.n = self._basis.rows
        self._input_rows: int = attributes.get("input_rows", attributes["identity_mass"] * self.n)
        self._gain_basis = Tall(data, *(name for name in ("gain/EtV", "gain/Ct") if name in data))
        direct = data["gain/direct"][()] if "gain/direct" in data else None
        self._gains = Gains(self._gain_basis, direct, data["gain/factor"].shape[1])

    @functools.cached_property
    def file(self) -> h5py.File:
        """For whatever has no method here. That of a result in memory is a copy, in memory too."""
        if self.path is not None:
            return self._data
        self._require_open()
        file = h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
        self._resources.enter_context(file)
        stored: dict[int, h5py.Dataset] = {}
        for path, values in self._data.items():
            file[path] = stored.get(id(values), values)
            stored[id(values)] = file[path]
        for path, name, value in self._attributes:
            file.require_group(path).attrs[name] = plain(value)
        return file

    def close(self) -> None:
        self._resources.close()

    def _close_before(self, cleanup: contextlib.ExitStack) -> None:
        """On NFS an open file cannot be deleted, and keeps its folder from being removed."""
        cleanup.enter_context(self._resources)
        self._resources = cleanup

    def __enter__(self) -> Result:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        verdict = self.reason if self.converged else f"NOT CONVERGED ({self.reason})"
        stepping = f" + {self.time_error_estimate:.1e}" if self.time_error_estimate else ""
        kind = "" if self.kind == "continuous" else f"{self.kind} "
        return (
            f"<pdre.Result {kind}{self.form}, n={self.n}, k={self._basis.columns}, "
            f"T={self.final_time:g}, {verdict}, "
            f"estimated error {self.error_estimate:.1e}{stepping}>"
        )

    def Y(self, t: float | None = None) -> Array:
        """The k×k matrix Y(t), by default at T. Like X, it runs forward from X(0) = X0."""
        self._require_x("Y")
        return self._Y(self._riccati_time(t))

    def X(self, t: float | None = None) -> LinearOperator:
        """X(t) as an n×n operator, by default at T: `result.X(t) @ v`."""
        self._require_x("X")
        return _Operator(self._basis, self._Y(self._riccati_time(t)))

    def factor(self, t: float | None = None) -> Array:
        """Z, n×rank, with X(t) = Z Zᵀ, by default at T."""
        self._require_x("a factor")
        # The columns of V may differ in length by many decades, and each weighs in X by its own.
        lengths = self._basis.column_norms
        scales = np.where(lengths > 0, lengths, 1.0)[:, None]
        y = scales * self._Y(self._riccati_time(t)) * scales.T
        return self._basis.times(_semidefinite_factor(y) / scales)

    def gain(self, t: ArrayLike | None = None) -> Array:
        """The gain at the physical time t; for an infinite horizon it is constant and needs no t.

        Control form: K(t), ℓ×n, with u = −K(t) x. It belongs to X(T − t).
        Filter form: the Kalman gain L(t), n×s, which belongs to X(t).
        An array of times gives an array of gains: `gain(times)[i]` is `gain(times[i])`.
        """
        if t is None and math.isfinite(self.final_time):
            raise TypeError("over a finite horizon the gain changes with time: call gain(t)")
        self._require_open()
        asked = self._meant_times(0.0 if t is None else t)
        times = [self._checked_time(time) for time in asked.ravel().tolist()]
        if self.form != "filter":
            times = [self._time_to_go(time) for time in times]
        self._riccati_time(min((time for time in times if time > 0), default=0.0))
        if asked.ndim == 0:
            gains = self._gains.one(self._gain_coordinates(times[0]))
        else:
            # In the order of time, neighbours share their set-up while it is still kept.
            values = {time: self._gain_coordinates(time).value() for time in sorted(times)}
            gains = self._gains.many([values[time] for time in times])
            gains = gains.reshape(*asked.shape, *gains.shape[1:])
        return gains.swapaxes(-1, -2) if self.form == "filter" else gains

    def feedforward(self, t: float) -> Array:
        """f(t) in u = −K(t) x + f(t), for the solve's `lqr_reference`. It is zero without one."""
        self._require_open()
        if self.form == "filter":
            raise ValueError("a filter has no input")
        time = self._checked_time(t)
        if "lqr/feedforward/ends" in self._data:
            return self._feedforward.at(-time).value()
        if "lqr/reference" in self._data or "lqr/cost" in self._data and "lqr/t" not in self._data:
            raise InputError("this result lacks the feedforward: simulate it with the model")
        return np.zeros(self._data["gain/factor"].shape[1])

    def input(self, t: float, x: Any) -> Array:
        """u = −K(t) x at the physical time t, plus the feedforward of `lqr_reference`."""
        return np.asarray(self.feedforward(t) - self.gain(t) @ self._state(x, "x"))

    def cost(self, x0: ArrayLike, t: float = 0.0) -> float:
        """The least cost of regulating the state x0 from the physical time t to the end."""
        z = self._cost_coordinates(x0)
        return float(z @ self._Y(self._riccati_time(self._time_to_go(self._checked_time(t)))) @ z)

    def cost_gradient(self, x0: ArrayLike) -> Array:
        """The derivative of `cost(x0)` by the entries of B, with the shape of B."""
        z = self._cost_coordinates(x0)
        for lacking, need in (
            (self.kind != "continuous", "continuous time and constant coefficients"),
            ("reduced/compression" not in self._data, "the projection solver"),
            (not self._input_rows,
             "a regular E, no reduced penalty, and a result of this version of pdre"),
        ):
            if lacking:
                raise InputError(f"cost_gradient needs {need}")
        if isinstance(self._between, Interpolation):  # X is zero.
            return np.zeros((self._input_rows, self._data["gain/factor"].shape[1]))
        gradient = self._basis.times(self._between.cost_gradient(self._Y(self.final_time), z))
        return gradient[-self._input_rows:]

    def _cost_coordinates(self, x0: ArrayLike) -> Array:
        """VᵀE x0."""
        if self.form == "filter":
            raise ValueError("a filter has no cost; its covariance is X(t)")
        self._require_x("a predicted cost")
        self._require_open()
        state = self._state(x0, "x0")
        if "held_bounds" in self._data:
            bounds, sizes = self._data["held_bounds"][:, 0], abs(state)
            if np.any((bounds > 0) & (sizes > bounds * sizes.max())):
                raise InputError(
                    "x0 is not zero in the states that a penalty holds, so its cost would be that "
                    "of the penalty's own modes. Set it to zero there"
                )
        return self._gain_basis.transposed_times(state)[: self._basis.columns]

    def _state(self, x: ArrayLike, name: str) -> Array:
        state = real_array(x, name)
        if state.shape not in ((self.n,), (self.n, 1)):
            raise ValueError(
                f"{name} has the shape {state.shape}, but the model has {self.n} states"
            )
        return state.ravel()

    @functools.cached_property
    def _feedforward(self) -> Piecewise:
        """Over −τ, so that the side of a jump is that of the gain."""
        ends, values = (self._data[f"lqr/feedforward/{part}"][()] for part in ("ends", "values"))
        return Piecewise(-ends[::-1], values[::-1, ::-1])

    def _require_x(self, purpose: str) -> None:
        if not self.holds_x:
            raise InputError(
                f"{purpose} needs X, but with a weight on the whole state a result holds only the "
                "gain. lqr_x0 gives the achieved cost of one state"
            )

    def _Y(self, t: float) -> Array:
        self._require_open()
        index = self._stored_index(t)
        return self._between.Y(t) if index is None else np.array(self._data["Y"][index])

    def _gain_coordinates(self, t: float) -> Blend:
        """Of the gain that belongs to X(t)."""
        index = self._stored_index(t)
        if index is None:
            return self._between.gain(t)
        return Blend.of(self._data["gain/factor"][index])

    def _require_open(self) -> None:
        if not self._data:
            raise ValueError("the result is closed")

    def _meant_times(self, t: ArrayLike) -> Array:
        """In single precision a time misses the end, or a multiple of the period, by rounding."""
        times = real_array(t, "t")
        if getattr(t, "dtype", None) != np.float32 or math.isinf(self.final_time):
            return times
        unit = self.period or self.final_time
        nearest = np.round(times / unit) * unit
        rounding = 2 * float(np.finfo(np.float32).eps) * nearest
        return np.where(abs(times - nearest) <= rounding, nearest, times)

    def _checked_time(self, t: float) -> float:
        if not isinstance(t, float):
            t = float(self._meant_times(t))
        if self.period and math.isfinite(self.final_time) and math.isfinite(t):
            t = self._multiple_of_period(t)
        slack = 1e-12 * self.final_time if math.isfinite(self.final_time) else 0
        if not -slack <= t <= self.final_time + slack:
            raise ValueError(f"t = {t} lies outside the horizon [0, {self.final_time:g}]")
        return min(max(float(t), 0.0), self.final_time)

    def _multiple_of_period(self, t: float) -> float:
        count, discrete = round(t / self.period), self.kind == "discrete"
        slack = min((4 * _EPSILON if discrete else 1e-9) * max(count, 1), 1e-3)
        if abs(t / self.period - count) > slack:
            unit = "step number" if discrete else f"multiple of the sample time {self.period:g}"
            raise ValueError(f"t = {t} is no {unit}")
        last = count == round(self.final_time / self.period)
        return self.final_time if last else count * self.period

    def _riccati_time(self, t: float | None) -> float:
        """The time at which the caller wants X, with a warning if the tolerance misses it."""
        t = self.final_time if t is None else self._checked_time(t)
        early = 0 < t < self._early_until * (1 - 4 * _EPSILON)
        if early and self.converged and self.early_error_estimate > self._rtol:
            warnings.warn(
                f"between t = 0 and {self._early_until:g} the error of X(t) and its gain is up to "
                f"{self.early_error_estimate:.0e}, above the tolerance {self._rtol:g}; "
                "solve with -dre_all_times to hold it there",
                stacklevel=3,
            )
        return t

    def _time_to_go(self, t: float) -> float:
        if math.isinf(self.final_time):
            return math.inf
        if self.period:
            to_go = round(self.final_time / self.period) - round(t / self.period)
            return self._multiple_of_period(to_go * self.period)
        # T − t carries the rounding error of T, and may so miss a stored time that was meant.
        nearest = self._times[self._nearest_index(self.final_time - t)]
        meant = abs(self.final_time - t - nearest) <= 4 * _EPSILON * self.final_time
        return nearest if meant else self.final_time - t

    def _stored_index(self, t: float) -> int | None:
        if math.isinf(self.final_time):
            return 0
        index = self._nearest_index(t)
        return index if abs(self._times[index] - t) <= 4 * _EPSILON * t else None

    def _nearest_index(self, t: float) -> int:
        after = bisect.bisect_left(self._times, t, 1, len(self._times) - 1)
        return after if self._times[after] - t < t - self._times[after - 1] else after - 1

    @functools.cached_property
    def _between(self) -> Evaluation | Interpolation:
        data, filters = self._data, self.form == "filter"
        if "reduced/compression" not in data or not data["reduced/compression"].size:
            return Interpolation(data)
        return Evaluation(data, self._gain_basis, self.kind, self.period, filters, self._rtol)


class _Operator(LinearOperator):  # type: ignore[misc]
    """V Y Vᵀ. SciPy's products would drop the mask of an array before `_matmat` sees it."""

    def __init__(self, basis: Tall, y: Array) -> None:
        super().__init__(float, (basis.rows, basis.rows))
        self._basis, self._y = basis, y

    def dot(self, x: Any) -> Any:
        refuse_masked(x, "the operand of X")
        return super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        refuse_masked(x, "the operand of X")
        return super().__rmul__(x)

    def _matmat(self, x: Array) -> Array:
        refuse_masked(x, "the operand of X")
        return self._basis.times(self._y @ self._basis.transposed_times(np.asarray(x)))

    def _adjoint(self) -> _Operator:
        return self

    _matvec = _rmatvec = _rmatmat = _matmat
    _transpose = _adjoint


def plain(value: Any) -> Any:
    """An attribute as a plain number or text."""
    value = np.asarray(value).item() if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _open_locked(path: str) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except BlockingIOError as error:
        raise InputError(f"{path} is locked by a program that is writing it: {error}") from None
    except OSError:
        # Some parallel file systems have no locks. pdre needs none, as it replaces a file whole.
        return h5py.File(path, "r", locking=False)


def refresh_folder_of(path: str | os.PathLike[str]) -> None:
    """NFS remembers for up to a minute that a name was missing, unless its folder is opened."""
    with contextlib.suppress(OSError):
        os.close(os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY | os.O_NONBLOCK))


def open_hdf5(path: str) -> h5py.File:
    refresh_folder_of(path)
    if not os.path.exists(path):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    try:
        return _open_locked(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read as an HDF5 file: {error}") from None


def _open_file(path: str) -> h5py.File:
    file = open_hdf5(path)
    version = plain(file.attrs.get("format_version"))
    if version in range(1, FORMAT_VERSION + 1) and {"t", "V", "Y", "gain"} <= set(file):
        return file
    is_estimate = "innovations" in file
    file.close()
    if is_estimate:
        raise InputError(f"{path} is an estimate: open it with pdre.open_estimate")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; it needs a newer pdre package")
    raise InputError(f"{path} is not a result of pdre")
