"""CPU time and peak memory of reading each input format: reading.py PDRE [GRID ...].

The model is a five-point matrix with random values on a GRID x GRID mesh, and B and C have two
random columns and rows. A missing -lqr_x0 file stops pdre once it has read and checked the model.
"""
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from multiprocessing import Process
from pathlib import Path

import h5py
import numpy as np
from scipy import io, sparse

FORMATS = {
    "MAT v5": "-input plain.mat",
    "MAT v5, compressed": "-input packed.mat",
    "Matrix Market": "-A A.mtx -B B.mtx -C C.mtx",
    "Matrix Market, gzip": "-A A.mtx.gz -B B.mtx.gz -C C.mtx.gz",
    "Matrix Market A, CSV B and C": "-A A.mtx -B B.csv -C C.csv",
    "PETSc binary": "-A A.petsc -B B.petsc -C C.petsc",
    "HDF5": "-input model.h5",
}


def write_files(grid: int) -> None:
    n, random = grid * grid, np.random.default_rng(0)
    offsets = [-grid, -1, 0, 1, grid]
    model = {"A": sparse.diags([random.random(n - abs(k)) for k in offsets], offsets, format="csr"),
             "B": random.random((n, 2)), "C": random.random((2, n))}
    io.savemat("plain.mat", model)
    io.savemat("packed.mat", model, do_compression=True)
    with h5py.File("model.h5", "w") as file:
        file["B"], file["C"] = model["B"], model["C"]
        for part in ("data", "indices", "indptr"):
            file[f"A/{part}"] = getattr(model["A"], part)
        file["A"].attrs.update(shape=(n, n), format="csr")
    for name, matrix in model.items():
        io.mmwrite(f"{name}.mtx", matrix, symmetry="general")
        with open(f"{name}.mtx", "rb") as text, gzip.open(f"{name}.mtx.gz", "wb", 1) as packed:
            shutil.copyfileobj(text, packed)
        csr = sparse.csr_matrix(matrix)
        header = [1211216, *csr.shape, csr.nnz]
        integers = np.concatenate([header, np.diff(csr.indptr), csr.indices])
        Path(f"{name}.petsc").write_bytes(
            integers.astype(">i4").tobytes() + csr.data.astype(">f8").tobytes())
        if name != "A":
            np.savetxt(f"{name}.csv", matrix, delimiter=",")


def measure(command: Path, arguments: list[str]) -> str:
    process = subprocess.Popen([str(command), *arguments, "-lqr_x0", "absent"],
                               stderr=subprocess.PIPE)
    _, _, usage = os.wait4(process.pid, 0)
    message = process.communicate()[1].decode()
    if "-lqr_x0 absent" not in message:
        raise RuntimeError(message)
    size = sum(os.path.getsize(name) for name in arguments[1::2])
    return (f"{size / 2**20:6.0f} MiB of files {usage.ru_utime + usage.ru_stime:6.2f} s "
            f"{usage.ru_maxrss / 2**10:6.0f} MiB at the peak")


def main() -> None:
    command = Path(sys.argv[1]).resolve()
    for grid in map(int, sys.argv[2:] or ["4", "316", "1000"]):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            # A child's peak memory starts from its parent's, so another process writes the files.
            writer = Process(target=write_files, args=(grid,))
            writer.start()
            writer.join()
            for name, arguments in FORMATS.items():
                print(f"n={grid * grid:<8} {name:30} {measure(command, arguments.split())}")


if __name__ == "__main__":
    main()
