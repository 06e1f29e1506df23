"""Array types, products with n×k datasets that need not fit in memory, and a cache."""

import functools
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Array = NDArray[np.float64]
# A result by the paths of its datasets: an h5py.File, or arrays in memory. False once it is closed.
Datasets = Mapping[str, Any]

SLAB_BYTES = 128 << 20
KEPT_SLABS = 8
CACHE_BYTES = 256 << 20


def refuse_masked(values: Any, name: str) -> None:
    """A cast would drop the mask, and take whatever lies under it."""
    if isinstance(values, (list, tuple)):
        for item in values:
            if not isinstance(item, (float, int)):
                refuse_masked(item, name)
    elif isinstance(values, np.ma.MaskedArray) and np.any(values.mask):
        raise InputError(f"{name} has masked entries; give them values, as with .filled(0)")


def real_array(values: Any, name: str) -> Array:
    """A plain cast would drop an imaginary part with no more than a warning."""
    refuse_masked(values, name)
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex; pdre works in real arithmetic")
    return np.asarray(values, dtype=np.float64)


class Tall:
    """Datasets of n rows, side by side. Read in slabs of rows, and kept if there are few."""

    def __init__(self, data: Datasets, *names: str) -> None:
        self._data, self._names = data, names
        self.rows: int = data[names[0]].shape[0]
        self.columns: int = sum(data[name].shape[1] for name in names)
        self._kept: dict[int, Array] = {}

    def times(self, small: Array) -> Array:
        return self.combinations(small.T).T

    def combinations(self, small: Array) -> Array:
        """The combination of the columns that each row of `small` gives, as a row."""
        product = np.empty((*small.shape[:-1], self.rows), np.result_type(small, np.float64))
        for rows, slab in self._slabs():
            if small.shape[:-1] == (2,):
                # For a matrix product BLAS copies the slab, which takes longer than a second pass.
                product[0, rows], product[1, rows] = slab @ small[0], slab @ small[1]
            else:
                np.matmul(small, slab.T, out=product[..., rows])
        return product

    def transposed_times(self, x: Array) -> Array:
        product = np.zeros((self.columns, *x.shape[1:]), np.result_type(x, np.float64))
        for rows, slab in self._slabs():
            product += slab.T @ x[rows]
        return product

    @functools.cached_property
    def column_norms(self) -> Array:
        squares = np.zeros(self.columns)
        for _, slab in self._slabs():
            squares += np.einsum("ij,ij->j", slab, slab)
        return np.sqrt(squares)

    def row_norms(self, small: Array) -> Array:
        """Of `times(small)`, which is not formed."""
        norms = np.empty(self.rows)
        for rows, slab in self._slabs():
            product = slab @ small
            norms[rows] = np.sqrt(np.einsum("ij,ij->i", product, product))
        return norms

    def triangular_factor(self) -> Array:
        """R of the QR decomposition: ‖R c‖ is the norm of `times(c)`."""
        factor = np.zeros((0, self.columns))
        for _, slab in self._slabs():
            factor = np.asarray(np.linalg.qr(np.vstack([factor, slab]), mode="r"))
        return factor

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        height = max(1, SLAB_BYTES // (8 * max(1, self.columns)))
        for first in range(0, self.rows, height):
            rows = slice(first, min(first + height, self.rows))
            slab = self._kept[first] if first in self._kept else self._read(rows)
            if self.rows <= KEPT_SLABS * height:
                self._kept[first] = slab
            yield rows, slab

    def _read(self, rows: slice) -> Array:
        if not self._data:
            raise ValueError("the result is closed")
        slabs = [self._data[name][rows] for name in self._names]
        return np.asarray(slabs[0]) if len(slabs) == 1 else np.hstack(slabs)


class Cache:
    """Arrays that are kept for as long as there is room. That used longest ago goes first."""

    def __init__(self) -> None:
        self.capacity = CACHE_BYTES
        self._arrays: OrderedDict[Hashable, Array] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable) -> Array | None:
        if key in self._arrays:
            self._arrays.move_to_end(key)
        return self._arrays.get(key)

    def keep(self, key: Hashable, array: Array) -> Array:
        self._arrays[key] = array
        self._bytes += array.nbytes
        while self._bytes > self.capacity:
            self.forget(next(iter(self._arrays)))
        return array

    def forget(self, key: Hashable) -> None:
        if key in self._arrays:
            self._bytes -= self._arrays.pop(key).nbytes
