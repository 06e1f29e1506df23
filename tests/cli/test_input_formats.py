"""Each way in which NumPy, SciPy, h5py and Octave store a matrix is read as that matrix."""
import csv
import pickle
import shutil
import struct
import subprocess
import zipfile

import h5py
import numpy as np
import pytest
from preload import without_locks
from scipy import io, sparse
from test_input import SYSTEM, A, B, C, E

WIDE = np.array([[1., 0, 2, 0, 0, 7], [0, 3, 0, 0, 5, 0], [4, 0, 0, 6, 0, 0], [0, 0, 1, 1, 0, 9]])


@pytest.fixture
def reads(pdre):
    """Asserts that FILE[:NAME] holds the matrix, as the C of an equation with A = -I and B = 0."""
    def check(argument, matrix, ranks=1, **start):
        matrix = np.atleast_2d(matrix).astype(float)
        n = matrix.shape[1]
        model = pdre.save("probe.mat", A=-np.eye(n), B=np.zeros((n, 1)))
        weights = np.arange(1., len(matrix) + 1)
        result = pdre.solve(*model, "-C", argument, "-Q", ",".join(map(str, weights)),
                            "-dre_steps", 1, ranks=ranks, **start)
        wanted = matrix.T * weights @ matrix
        assert result.error([wanted * -np.expm1(-2 * t) / 2 for t in result.t]) < 1e-9
        assert not result.run.messages
    return check


@pytest.fixture
def refusal(pdre):
    model = pdre.save("system.mat", **SYSTEM)
    return lambda argument, ranks=1: pdre.refuses(*model, "-Z0", argument, ranks=ranks)


@pytest.mark.parametrize("code", "f2 f4 f8 g i1 i2 i4 i8 u1 u2 u4 u8 ?".split())
def test_npy_types(reads, tmp_path, code):
    kind = np.dtype(code).kind
    matrix = {"f": WIDE / -8, "i": -14 * WIDE, "u": 28 * WIDE, "b": WIDE > 0}[kind]
    for byte_order, order in ["<C", ">F"]:
        np.save(tmp_path / "c.npy", matrix.astype(np.dtype(code).newbyteorder(byte_order), order))
        reads("c.npy", matrix)


@pytest.mark.parametrize("version, array", [(1, np.array(3.)), (2, WIDE[0]), (3, WIDE),
                                            (1, np.array([3e-6, 1e-7], "f2"))])
def test_npy_versions_and_dimensions(reads, tmp_path, version, array):
    with open(tmp_path / "c", "wb") as file:
        np.lib.format.write_array(file, array, (version, 0))
    reads("c", array)


@pytest.mark.parametrize("save, zip64, ranks", [(np.savez, False, 1), (np.savez, True, 2),
                                                (np.savez_compressed, True, 3)])
def test_npz(pdre, reference, reads, tmp_path, monkeypatch, save, zip64, ranks):
    if zip64:
        monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 0)
    save(tmp_path / "m.npz", **SYSTEM, E=E, notes={"by": "me"}, M=None, **{"more/größe": WIDE})
    result = pdre.solve("-input", "m.npz", ranks=ranks)
    assert result.error(reference(result.t, **SYSTEM, E=E)) < 1e-8
    reads("m.npz:more/größe", WIDE)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_sparse_npz(reads, tmp_path, form):
    matrix = sparse.coo_matrix(WIDE)
    matrix = matrix.tobsr((2, 3)) if form == "bsr" else matrix.asformat(form)
    sparse.save_npz(tmp_path / "c.npz", matrix)
    reads("c.npz", WIDE, ranks=2)
    matrix.data = np.asfortranarray(matrix.data.astype("i2"))
    sparse.save_npz(tmp_path / "c.npz", matrix, compressed=False)
    reads("c.npz", WIDE)


def test_padding_and_repeats_in_sparse_npz(reads, tmp_path):
    diagonals = sparse.dia_matrix(([[np.nan, 1, 2, 3, np.nan], [4, 5, 9, 9, 9]], [1, -1]), (3, 4))
    sparse.save_npz(tmp_path / "dia.npz", diagonals)
    reads("dia.npz", [[0, 1, 0, 0], [4, 0, 2, 0], [0, 5, 0, 3]])
    count = 600_000  # More than two batches.
    repeats = sparse.coo_matrix((np.ones(count), (np.arange(count) % 2, np.arange(count) // 7 % 3)))
    sparse.save_npz(tmp_path / "coo.npz", repeats)
    reads("coo.npz", repeats.toarray(), ranks=2)


class Trap:
    """Unpickling it creates a file."""

    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled(refusal, tmp_path):
    np.save(tmp_path / "z.npy", np.array([Trap()]))
    np.savez(tmp_path / "z.npz", Z0=sparse.csr_matrix(B))
    (tmp_path / "z.pkl").write_bytes(pickle.dumps(Trap(), protocol=4))
    for name in ("z.npy", "z.npz", "z.pkl"):
        assert "which pdre never loads" in refusal(name)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("array, message", [
    (1j * B, "complex"), (np.array(["text"]), "this is text"), (np.ones((5, 1, 2)), "3 dimensions"),
    (np.zeros(5, [("x", "f8"), ("y", object)]), "structured"),
    (np.zeros(5, "M8[s]"), "the type '<M8[s]' is not read"),
    (np.where(B > 0, B, np.inf).astype("f2"), "row 1, column 2 is Inf")])
def test_other_arrays_are_refused(refusal, tmp_path, array, message):
    np.save(tmp_path / "z.npy", array)
    assert message in refusal("z.npy")


def test_damaged_numpy_files_are_refused(refusal, tmp_path):
    def refusal_of(content, ranks=1):
        (tmp_path / "z").write_bytes(content)
        return refusal("z", ranks)

    np.save(tmp_path / "z.npy", B)
    np.savez(tmp_path / "z.npz", B + 1)
    npy, npz = (tmp_path / "z.npy").read_bytes(), (tmp_path / "z.npz").read_bytes()
    assert "truncated" in refusal_of(npy[:-1])
    assert "more than one array" in refusal_of(npy + npy)
    assert "announces 50000000000 numbers" in refusal_of(
        npy.replace(b"2), }" + b" " * 10, b"10000000000), }"))
    assert "truncated" in refusal_of(npz[:-30])
    assert "CRC error" in refusal_of(
        npz.replace(struct.pack("<d", 2), struct.pack("<d", 3)), ranks=2)
    with zipfile.ZipFile(tmp_path / "z.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    assert "without NumPy arrays" in refusal("z.xlsx")
    outside = sparse.csr_matrix(B)
    outside.indices[-1] = 2
    sparse.save_npz(tmp_path / "z.npz", outside)
    assert "row 5, column 3 (counted from 1) is out of range" in refusal("z.npz", ranks=3)


def test_mat4(pdre, reference, reads, refusal, tmp_path):
    types = {code: WIDE.astype(code) for code in ("f4", "i4", "i2", "u2", "u1")}
    io.savemat(tmp_path / "m.mat", {
        "note": "text", "waves": 1j * A, "sparse_waves": sparse.csc_matrix(1j * A), **types,
        "A": sparse.csc_matrix(A), "B": B, "C": C, "E": np.zeros((0, 0)),
        "by_rows": sparse.csr_matrix(np.pad(WIDE, (0, 1))),
        "zero": sparse.csc_matrix((3, 2))}, format="4")
    result = pdre.solve("-input", "m.mat", "-D", "m.mat:zero", ranks=2)
    assert result.error(reference(result.t, **SYSTEM)) < 1e-8
    for name in types:
        reads(f"m.mat:{name}", WIDE)
    reads("m.mat:by_rows", np.pad(WIDE, (0, 1)))
    for name, message in {"note": "text", "waves": "complex", "sparse_waves": "complex"}.items():
        assert message in refusal(f"m.mat:{name}")

    big_endian = struct.pack(">5i2s", 1000, 4, 6, 0, 2, b"C") + WIDE.astype(">f8").tobytes("F")
    (tmp_path / "big.mat").write_bytes(big_endian)
    reads("big.mat", io.loadmat(tmp_path / "big.mat")["C"])
    (tmp_path / "big.mat").write_bytes(big_endian[:-1])
    assert "truncated: variable C announces 24 numbers" in refusal("big.mat")


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_files_of_octave(reads, tmp_path):
    io.savemat(tmp_path / "in.mat", {"C": WIDE})
    subprocess.run(["octave-cli", "--norc", "--no-history", "--eval", """
        load in.mat; L = sparse(C > 2); S = sparse(C);
        s.large = speye(100000) > 0; s.none = sparse(false(3)); s.in = {L}; s.C = C;
        save -v4 4.mat S; save -v6 6.mat s L C; save -v7 7.mat s L C"""], cwd=tmp_path, check=True)
    reads("4.mat", WIDE)
    for ranks, name in enumerate(["6.mat", "7.mat"], 1):
        reads(f"{name}:C", WIDE, ranks)
        reads(f"{name}:s.C", WIDE)
        reads(f"{name}:L", WIDE > 2)
        reads(f"{name}:s.in{{1}}", WIDE > 2)


@pytest.mark.parametrize("corner, first, dialect", [
    ([""], 0, {}), ([""], 1, {"quoting": csv.QUOTE_NONNUMERIC}),
    ([], 1, {"quoting": csv.QUOTE_NONNUMERIC, "delimiter": " "})])
def test_csv_with_row_labels(reads, tmp_path, corner, first, dialect):
    with open(tmp_path / "c.csv", "w", newline="") as file:
        csv.writer(file, **dialect).writerows([
            corner + [f"x {j}" for j in range(6)],
            *([str(i), *row] for i, row in enumerate(WIDE.tolist(), first))])
    reads("c.csv", WIDE, ranks=2)


def test_names_are_shown_as_they_are(refusal, tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["Größe"], file["質量\x1b[2J"] = B, "text"
        file["group/\x07"] = "text"
    assert "present: Größe, group, 質量\\x1B[2J" in refusal("m.h5")
    assert "m.h5:group.\\x07: this is text" in refusal("m.h5:group")


def write_virtual(path, shape, sources):
    """Stacks the rows of the sources, which are (file, dataset, shape)."""
    layout, row = h5py.VirtualLayout(shape, "f8"), 0
    for file, name, size in sources:
        layout[row:row + size[0]] = h5py.VirtualSource(file, name, size)
        row += size[0]
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("virtual", layout)


def test_virtual_sources_are_found_where_hdf5_looks(reads, tmp_path):
    for folder in ("data", "elsewhere"):
        (tmp_path / folder).mkdir()
    for row, name in enumerate(["data/m.h5", "data/100%.h5", "data/moved.h5", "elsewhere/p.h5"]):
        with h5py.File(tmp_path / name, "w") as file:
            file["row"] = WIDE[row:row + 1]
    write_virtual(tmp_path / "data/m.h5", (4, 6), [
        (name, "row", (1, 6)) for name in (".", "100%%.h5", "/gone/moved.h5", "p.h5")])
    reads("data/m.h5:virtual", WIDE, ranks=2, env={"HDF5_VDS_PREFIX": "elsewhere"})


def test_a_large_virtual_dataset_is_read_to_its_end(pdre, tmp_path):
    n, columns = 5, 250_000
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        file["Z"] = np.ones((n, columns))
        file["Z"][4, columns - 1] = np.nan
    write_virtual(tmp_path / "m.h5", (n, columns), [("rows.h5", "Z", (n, columns))])
    message = pdre.refuses(*pdre.save(**SYSTEM), "-Z0", "m.h5", ranks=2)
    assert f"row 5, column {columns} is NaN" in message


@pytest.mark.parametrize("source, message", [
    (("gone.h5", "Z", (5, 2)), "virtual source gone.h5:Z: the file is missing"),
    (("z.h5", "group/gone", (5, 2)), "the dataset is missing"),
    (("z.h5", "short", (5, 2)), "does not have the size"),
    (("z.h5", "virtual", (5, 2)), "virtual source gone.h5:Z: the file is missing"),
    (("m.h5", "virtual", (5, 2)), "in a circle"),
])
def test_a_missing_virtual_source_is_refused(refusal, tmp_path, source, message):
    write_virtual(tmp_path / "z.h5", (5, 2), [("gone.h5", "Z", (5, 2))])
    with h5py.File(tmp_path / "z.h5", "a") as file:
        file["short"] = B[:3]
    write_virtual(tmp_path / "m.h5", (5, 2), [source])
    assert message in refusal("m.h5", ranks=2)


def test_a_virtual_dataset_of_slices(reads, refusal, tmp_path):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.create_dataset("W", data=np.repeat(WIDE, 2, axis=0), maxshape=(None, 6))
    source, layout = h5py.VirtualSource("all.h5", "W", (8, 6)), h5py.VirtualLayout((4, 6), "f8")
    layout[:, :2], layout[:, 2:] = source[::2, :2], source[1::2, 2:]
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
    reads("m.h5", WIDE, ranks=3)
    with h5py.File(tmp_path / "all.h5", "a") as file:
        file["W"].resize(7, axis=0)
    assert "does not have the size" in refusal("m.h5")


def test_a_growing_virtual_dataset(reads, refusal, tmp_path):
    for row in range(4):
        with h5py.File(tmp_path / f"row{row}.h5", "w") as file:
            file["W"] = WIDE[row:row + 1]
    rows = h5py.h5s.create_simple((4, 6), (h5py.h5s.UNLIMITED, 6))
    rows.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), block=(1, 6))
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_virtual(rows, b"row%b.h5", b"W", h5py.h5s.create_simple((1, 6)))
    with h5py.File(tmp_path / "m.h5", "w") as file:
        h5py.h5d.create(file.id, b"virtual", h5py.h5t.NATIVE_DOUBLE, rows, creation)
    reads("m.h5", WIDE, ranks=2)
    (tmp_path / "row0.h5").unlink()
    assert "row0.h5:W: the file is missing" in refusal("m.h5")


@pytest.mark.parametrize("number, name", [(37, "linked"), (524, "virtual")])
def test_hdf5_is_read_on_a_file_system_without_locks(reads, tmp_path, number, name):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["W"] = WIDE
    write_virtual(tmp_path / "m.h5", WIDE.shape, [("data.h5", "W", WIDE.shape)])
    with h5py.File(tmp_path / "m.h5", "a") as file:
        file["linked"] = h5py.ExternalLink("data.h5", "W")
    reads(f"m.h5:{name}", WIDE, env=without_locks(tmp_path, number))


def test_hdf5_is_not_read_while_it_is_written(refusal, tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["Z"] = B
        file.flush()
        assert "open for writing elsewhere" in refusal("m.h5")


def test_external_storage(reads, refusal, tmp_path):
    raw = tmp_path / "raw"
    raw.write_bytes(WIDE.tobytes())
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_dataset("W", WIDE.shape, "f8", external=str(raw))
    reads("m.h5", WIDE)
    raw.write_bytes(WIDE[:3].tobytes())
    assert "is truncated" in refusal("m.h5")
