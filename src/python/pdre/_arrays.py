"""Array types, and products with n×k datasets that need not fit in memory."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SLAB_BYTES = 128 << 20


def real_array(values: Any, name: str) -> Array:
    """A plain cast would drop an imaginary part with no more than a warning."""
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex; pdre works in real arithmetic")
    return np.asarray(values, dtype=np.float64)


class Tall:
    """Datasets of n rows, side by side. Read in slabs of rows, and kept if one slab holds all."""

    def __init__(self, *parts: h5py.Dataset) -> None:
        self._parts = parts
        self.rows: int = parts[0].shape[0]
        self.columns: int = sum(part.shape[1] for part in parts)
        self._whole: Array | None = None

    def times(self, small: Array) -> Array:
        product = np.empty((self.rows, *small.shape[1:]), np.result_type(small, np.float64))
        for rows, slab in self._slabs():
            product[rows] = slab @ small
        return product

    def transposed_times(self, x: Array) -> Array:
        product = np.zeros((self.columns, *x.shape[1:]), np.result_type(x, np.float64))
        for rows, slab in self._slabs():
            product += slab.T @ x[rows]
        return product

    def triangular_factor(self) -> Array:
        """R of the QR decomposition: ‖R c‖ is the norm of `times(c)`."""
        factor = np.zeros((0, self.columns))
        for _, slab in self._slabs():
            factor = np.asarray(np.linalg.qr(np.vstack([factor, slab]), mode="r"))
        return factor

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        height = max(1, SLAB_BYTES // (8 * max(1, self.columns)))
        if height >= self.rows:
            if self._whole is None:
                self._whole = self._read(slice(None))
            yield slice(None), self._whole
            return
        for first in range(0, self.rows, height):
            rows = slice(first, min(first + height, self.rows))
            yield rows, self._read(rows)

    def _read(self, rows: slice) -> Array:
        if not all(self._parts):
            raise ValueError("the result is closed")
        return np.hstack([part[rows] for part in self._parts])
