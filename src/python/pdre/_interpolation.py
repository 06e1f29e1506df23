"""Values between stored times, for the solvers that have no reduced equation."""

from __future__ import annotations

import functools

import h5py
import numpy as np

from ._arrays import Array

_DEGREE = 3


def interpolate(times: Array, samples: h5py.Dataset | Array, t: float) -> Array:
    """By the cubic through the smoothest four neighbouring samples, as in the C++ library.

    So a layer that the samples do not resolve spoils only its own interval.
    """
    end = len(times) - 1
    last = int(np.searchsorted(times, t))
    first = last - 1
    nodes = (times - t) / (times[last] - times[first])

    @functools.cache
    def difference(left: int, right: int) -> Array:
        if left == right:
            return np.asarray(samples[left])
        change = difference(left + 1, right) - difference(left, right - 1)
        return np.asarray(change / (nodes[right] - nodes[left]))

    value = difference(first, first) - nodes[first] * difference(first, last)
    while last - first < min(_DEGREE, end):
        newton_basis = np.prod(-nodes[first:last + 1])
        to_the_left = last == end or (
            first > 0
            and np.linalg.norm(difference(first - 1, last))
            < np.linalg.norm(difference(first, last + 1))
        )
        first, last = (first - 1, last) if to_the_left else (first, last + 1)
        value = value + newton_basis * difference(first, last)
    return np.asarray(value)
