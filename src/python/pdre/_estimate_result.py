"""An estimate, in memory or in its file.

It holds the small filter at checkpoints. Between them the state is computed again with the stored
strides, as src/estimation/kalman.cpp describes, so that reading a file needs no compiled module.
"""

from __future__ import annotations

import bisect
import contextlib
import operator
import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ._arrays import Array, Datasets, Tall
from ._errors import InputError, NotConvergedError
from ._result import Contents, open_hdf5, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "pdre-estimate"


def open_estimate(path: str | os.PathLike[str], *, check: bool = True) -> Estimate:
    """Opens its file. Raises NotConvergedError if it is marked so, unless `check` is false."""
    result = Estimate(path)
    if check and not result.converged:
        raise NotConvergedError(result)
    return result


def is_estimate(path: str) -> bool:
    with open_hdf5(path) as file:
        return bool(plain(file.attrs.get("format", "")) == FORMAT)


class Estimate:
    """The state at each sample. Get one from `pdre.estimate` or `pdre.open_estimate`.

    Attributes:
        t, y, u: the times of the samples, and the outputs and inputs with a row for each.
        predicted: the mean of each output given the rows before it, also where it is missing.
        innovations: y less that.
        innovation_std: the standard deviation that the noises predict for them.
        log_likelihood: the logarithm of the density of all measured values.
        smooth: whether `mean` and `std` are given all rows.
        n, converged, reason, error_estimate, notes: as for a Result.
    """

    def __init__(
        self, source: str | os.PathLike[str] | Contents, cleanup: contextlib.ExitStack | None = None
    ) -> None:
        self._resources = cleanup or contextlib.ExitStack()
        self._data: Datasets
        if isinstance(source, Contents):
            self._data = source.arrays
            self._resources.callback(source.arrays.clear)
            named = {name: plain(value) for _, name, value in source.attributes}
        else:
            self._data = file = self._resources.enter_context(open_hdf5(os.fspath(source)))
            named = {name: plain(value) for name, value in file.attrs.items()}
            if (named.get("format"), named.get("format_version")) != (FORMAT, 1):
                self.close()
                raise InputError(f"{source} is not an estimate that this pdre can read")
        self.reason: str = named["reason"]
        self.converged, self.smooth = bool(named["converged"]), bool(named["smooth"])
        self.error_estimate: float = named["error_estimate"]
        self.log_likelihood: float = named["log_likelihood"]
        self.notes: list[str] = named["notes"].splitlines()
        self.t, self.y, self.u, self.predicted, self.innovations, self.innovation_std = (
            np.array(self._data[name])
            for name in ("t", "y", "u", "predicted", "innovations", "innovation_std")
        )
        self._basis = Tall(self._data, "V")
        self._direct = Tall(self._data, "direct") if "direct" in self._data else None
        self.n = self._basis.rows
        self._filter = _SmallFilter(self._data, self.smooth)

    def mean(self, k: int) -> Array:
        """Of the state at sample k. A negative k counts from the end."""
        sample = self._sample(k)
        mean = self._basis.times(self._filter.at(sample).mean)
        return mean if self._direct is None else mean + self._direct.times(self._filter.u[sample])

    def std(self, k: int) -> Array:
        """The standard deviation of each entry of that state."""
        return self._basis.row_norms(self._filter.at(self._sample(k)).factor)

    def plot(self, figure: Figure | None = None) -> Figure:
        """The outputs with the bands of their predictions, and the innovations."""
        from ._estimate_plot import plot

        return plot(self, figure)

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Estimate:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        verdict = self.reason if self.converged else f"NOT CONVERGED ({self.reason})"
        return (
            f"<pdre.Estimate {'smoother' if self.smooth else 'filter'}, n={self.n}, "
            f"k={self._basis.columns}, {len(self)} samples, {verdict}, "
            f"estimated error {self.error_estimate:.1e}>"
        )

    def _sample(self, k: int) -> int:
        if not self._data:
            raise ValueError("the estimate is closed")
        if not -len(self) <= operator.index(k) < len(self):
            raise IndexError(f"there is no sample {k}: they go from 0 to {len(self) - 1}")
        return operator.index(k) % len(self)


class _Stride(NamedTuple):
    of_state: Array
    of_inputs: Array
    of_noise: Array


class _Belief(NamedTuple):
    sample: int
    mean: Array
    factor: Array


class _SmallFilter:
    def __init__(self, data: Datasets, smooth: bool) -> None:
        self._data, self._smooth = data, smooth
        self._y, self.u = data["reduced/y"][()], data["u"][()]
        self._samples: list[int] = data["reduced/checkpoints/sample"][()].tolist()
        self._strides: list[_Stride] = []
        while f"{(group := f'reduced/strides/{2 ** len(self._strides)}')}/of_state" in data:
            parts = (data[f"{group}/{name}"][()] for name in _Stride._fields)
            self._strides.append(_Stride(*parts))
        self._last = _Belief(-1, np.zeros(0), np.zeros((0, 0)))

    def at(self, sample: int) -> _Belief:
        if (belief := self._last).sample == sample:
            return belief
        before = bisect.bisect_right(self._samples, sample) - 1
        mean, factor = (self._checkpoint(name, before) for name in ("mean", "factor"))
        belief = _Belief(self._samples[before], mean[:, 0], factor)
        if not mean.size:
            return belief
        while belief.sample < sample:
            belief = self._forward(belief, self._length(sample - belief.sample))
        if self._smooth:
            after = bisect.bisect_left(self._samples, sample)
            known, evidence = self._samples[after], self._checkpoint("evidence", after)
            while known > sample:
                length = self._length(known - sample)
                known, evidence = known - length, self._back(evidence, known - length, length)
            belief = _smoothed(belief, evidence)
        self._last = belief
        return belief

    def _checkpoint(self, name: str, index: int) -> Array:
        return np.asarray(self._data[f"reduced/checkpoints/{name}"][index])

    def _length(self, most: int) -> int:
        return 1 << (min(most.bit_length(), len(self._strides)) - 1)

    def _after(self, sample: int, length: int) -> tuple[Array, Array, Array, Array]:
        """The values that were measured in this stride. For them and the state at its end: the map
        of the state at the sample, the response to the inputs, and the factor of the noise."""
        stride = self._strides[length.bit_length() - 1]
        y = self._y[sample + 1: sample + 1 + length].ravel()
        rows = np.r_[~np.isnan(y), np.ones(stride.of_state.shape[1], bool)]
        response = stride.of_inputs @ self.u[sample: sample + length].ravel()
        return y[~np.isnan(y)], stride.of_state[rows], response[rows], stride.of_noise[rows]

    def _forward(self, belief: _Belief, length: int) -> _Belief:
        y, of_state, response, noise = self._after(belief.sample, length)
        count, expected = len(y), of_state @ belief.mean + response
        root = _triangle(np.hstack([of_state @ belief.factor, noise]).T)
        white = _whitened(root[:count, :count], y - expected[:count])
        mean = expected[count:] + white @ root[:count, count:]
        return _Belief(belief.sample + length, mean, root[count:, count:].T)

    def _back(self, evidence: Array, sample: int, length: int) -> Array:
        y, *parts = self._after(sample, length)
        count, w = len(y), evidence[:, :-1]
        of_state, response, noise = (np.concatenate([a[:count], w @ a[count:]]) for a in parts)
        own_noise = np.eye(len(noise), len(w), -count)
        equations = np.column_stack([of_state, np.r_[y, evidence[:, -1]] - response])
        white = _whitened(_triangle(np.hstack([noise, own_noise]).T), equations)
        return _triangle(white)[: w.shape[1]]


def _smoothed(belief: _Belief, evidence: Array) -> _Belief:
    w, rank = evidence[:, :-1], belief.factor.shape[1]
    system = np.column_stack([w @ belief.factor, evidence[:, -1] - w @ belief.mean])
    root = _triangle(np.vstack([system, np.eye(rank, rank + 1)]))
    factor = _whitened(root[:rank, :rank], belief.factor.T).T
    return _Belief(belief.sample, belief.mean + factor @ root[:rank, rank], factor)


def _triangle(a: Array) -> Array:
    return np.asarray(np.linalg.qr(a, mode="r"))


def _whitened(root: Array, b: Array) -> Array:
    return np.asarray(solve_triangular(root, b, trans="T", check_finite=False)) if b.size else b
