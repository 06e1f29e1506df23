"""Dense matrices with about 32 digits. The kernels are compiled on first use."""
from __future__ import annotations

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


@functools.cache
def kernels() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/double_double.so"
        subprocess.run([os.environ.get("CXX", "c++"), "-std=c++20", "-O3", "-march=native",
                        "-ffp-contract=off", "-fopenmp-simd", "-shared", "-fPIC",
                        str(Path(__file__).with_suffix(".cpp")), "-o", library], check=True)
        return ctypes.CDLL(library)


def address(parts: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(parts.ctypes.data)


class Wide:
    """A matrix whose entries are the sums `parts[0] + parts[1]`. `*` works entry by entry."""

    def __init__(self, parts: Array) -> None:
        self.parts = np.ascontiguousarray(parts, dtype=float)
        _, self.rows, self.cols = self.parts.shape

    @property
    def rounded(self) -> Array:
        return self.parts[0]

    @property
    def T(self) -> Wide:
        return Wide(self.parts.transpose(0, 2, 1))

    def __getitem__(self, where: tuple[Any, Any]) -> Wide:
        return Wide(self.parts[:, where[0], where[1]])

    def __neg__(self) -> Wide:
        return Wide(-self.parts)

    def __add__(self, other: Wide) -> Wide:
        return self.plus_multiple(other, 1.0)

    def __sub__(self, other: Wide) -> Wide:
        return self.plus_multiple(other, -1.0)

    def __mul__(self, factors: ArrayLike) -> Wide:
        return Wide(np.zeros_like(self.parts)).plus_multiple(self, factors)

    def __matmul__(self, other: Wide) -> Wide:
        assert self.cols == other.rows
        product = np.zeros((2, self.rows, other.cols))
        kernels().multiply(self.rows, self.cols, other.cols, address(self.parts),
                           address(other.parts), address(product))
        return Wide(product)

    def plus_multiple(self, other: Wide, factors: ArrayLike) -> Wide:
        assert self.parts.shape == other.parts.shape
        total, spread = self.parts.copy(), np.zeros_like(self.parts)
        spread[0] = factors
        kernels().add_entrywise(self.rows * self.cols, address(spread), address(other.parts),
                                address(total))
        return Wide(total)

    def solve(self, right: Wide) -> Wide:
        assert self.rows == self.cols == right.rows
        work, solution = self.parts.copy(), right.parts.copy()
        kernels().solve(self.rows, right.cols, address(work), address(solution))
        return Wide(solution)

    def symmetric(self) -> Wide:
        return (self + self.T) * 0.5


def wide(matrix: Array) -> Wide:
    return Wide(np.stack([matrix, np.zeros_like(matrix)]))


def block(rows: list[list[Wide]]) -> Wide:
    return Wide(np.block([[matrix.parts for matrix in row] for row in rows]))
