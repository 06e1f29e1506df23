"""Files as users have them give the solution of the equation that they stand for."""
import gzip
import struct

import h5py
import numpy as np
import pytest
from input_writers import write_mat73, write_petsc, write_scipy_group
from scipy import io, sparse

# Whole numbers, which every class can hold; nothing is symmetric that need not be.
A = np.array([[-4., 1, 0, 0, 2], [0, -5, 2, 0, 0], [1, 0, -3, 1, 0], [0, 0, 0, -6, 3],
              [0, 1, 0, 0, -2]])
E = np.eye(5) + np.eye(5, k=1)
B = np.array([[1., 0], [0, 1], [1, 1], [0, 0], [1, 0]])
C = np.array([[1., 2, 0, 0, 3], [0, 1, 0, 4, 0], [0, 0, 5, 0, 1]])
Z0 = np.array([[1.], [0], [2], [0], [1]])
Q = np.array([[2., 1, 0], [1, 3, 0], [0, 0, 1]])
R = np.array([[4., 1], [1, 2]])
SYSTEM = {"A": A, "B": B, "C": C}


@pytest.fixture
def solves(pdre, reference):
    """Asserts that the command line solves the equation with the given matrices."""
    def check(line, ranks=1, **matrices):
        result = pdre.solve(*line.split(), "-dre_steps", 2, ranks=ranks)
        assert result.error(reference(result.t, **{**SYSTEM, **matrices})) < 1e-8
    return check


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


@pytest.mark.parametrize("compressed", [False, True])
def test_mat5_classes_and_lower_case_names(solves, tmp_path, compressed):
    io.savemat(tmp_path / "m", {
        "note": "text", "poles": np.array([1j]), "a": A.astype("i2"), "c": C.astype("f4"),
        "b": sparse.csc_matrix(B > 0), "e": E.astype(bool), "d": 0, "q": Q.astype("u8"),
        "R": -np.ones((5, 5)), "z0": sparse.csc_matrix((5, 2))},
        appendmat=False, do_compression=compressed)
    solves("-input m -Q m -Z0 m", E=E, Q=Q)


def test_matlab_calls_logical_bytes_doubles(solves, tmp_path):
    path = tmp_path / "m.mat"
    io.savemat(path, {**SYSTEM, "E": sparse.csc_matrix(E > 0)})
    start, rest = path.read_bytes().split(struct.pack("<II", 2, 9))
    path.write_bytes(start + struct.pack("<II", 9, 9) + rest)
    solves("-input m.mat", E=E)


def test_mat5_paths(solves, tmp_path):
    models = np.array([(-B,), (B,)], [("B", object)])
    io.savemat(tmp_path / "12:30.mat", {
        "sys": {"A": cells(-A, sparse.csc_matrix(A)), "out": {"C": C}}, "models": models,
        "grid": cells(0, R, 1, 2).reshape(2, 2)})
    solves("-A 12:30.mat:sys.A{2} -B 12:30.mat:models(2).B -C 12:30.mat:sys.out "
           "-R 12:30.mat:grid{1,2}", ranks=2, R=R)


def test_unrelated_variables_are_passed_over(solves, tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    path = tmp_path / "m.mat"
    io.savemat(path, {**SYSTEM, "e": np.linalg.eigvals(A), "d": np.ones((5, 1))})
    clean = path.read_bytes()
    matlab_object = element(14, element(6, struct.pack("<II", 17, 0)) + element(1, b"plant")
                            + element(1, b"MCOS") + element(1, b"ss") + element(14, b""))
    path.write_bytes(clean[:128] + matlab_object + clean[128:])
    solves("-input m.mat")


def test_mat73(solves, tmp_path):
    write_mat73(tmp_path / "m.mat", {
        "sys": {"A": sparse.csc_matrix(A), "B": B.astype("u1"), "C": C, "E": np.zeros((0, 0)),
                "D": sparse.csc_matrix((3, 2))},
        "costs": ({"R": 2 * R}, {"R": R}), "more": [Z0, E]})
    solves("-input m.mat:sys -R m.mat:costs(2).R -Z0 m.mat:more{1}", R=R, Z0=Z0)
    solves("-input m.mat:sys -E m.mat:more{2}", ranks=2, E=E)


@pytest.mark.parametrize("ranks", [1, 3])
def test_hdf5(solves, tmp_path, ranks):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        write_scipy_group(file, "A", sparse.csr_matrix(A), compression="gzip")
        write_scipy_group(file, "E", sparse.csc_matrix(E), "datasets")
        write_scipy_group(file, "C", sparse.csr_matrix(C), "no format")
        write_scipy_group(file, "v1.2/start", sparse.csc_matrix(Z0), "anndata")
        write_scipy_group(file, "Q", sparse.csc_matrix(Q), "h5sparse")
        file["B"], file["R"] = B > 0, R.astype("f2")
    solves("-input m.h5 -Z0 m.h5:/v1.2/start -Q m.h5 -R m.h5", ranks, E=E, Z0=Z0, Q=Q, R=R)


def test_lists_of_numbers_serve_as_rows_or_columns(solves, tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["A"], file["B"], file["C"], file["R"] = A, B[:, 0], C[0], 3
    np.savetxt(tmp_path / "z0.csv", Z0.T, delimiter=",")
    solves("-input m.h5 -R m.h5 -Z0 z0.csv", ranks=2, B=B[:, :1], C=C[:1], R=3, Z0=Z0)


def test_petsc_binary_of_both_widths(solves, tmp_path):
    for name, matrix, index in [("a", A, ">i8"), ("e", E, ">i4"), ("b", B, ">i4"), ("c", C, ">i8"),
                                ("z", Z0[:, 0], ">i8")]:
        write_petsc(tmp_path / name, matrix, index)
    solves("-A a -E e -B b -C c -Z0 z", ranks=3, E=E, Z0=Z0)


def test_text_is_told_by_content(solves, tmp_path):
    with gzip.open(tmp_path / "a.mat", "wb") as file:
        io.mmwrite(file, sparse.coo_matrix(A))
    io.mmwrite(tmp_path / "e.mtx", sparse.coo_matrix(E), field="pattern")
    io.mmwrite(tmp_path / "b.mtx", B.astype(int))
    io.mmwrite(tmp_path / "x0.mtx", sparse.coo_matrix(Z0 @ Z0.T), symmetry="symmetric")
    np.savetxt(tmp_path / "c.mtx", C, header="outputs")
    (tmp_path / "r.h5").write_bytes(b"\xef\xbb\xbfu1;u2\r\n4,0;1\r\n1;2,0\r\n")
    solves("-A a.mat -E e.mtx -B b.mtx -C c.mtx -R r.h5 -X0 x0.mtx", ranks=2, E=E, R=R, Z0=Z0)


def test_options_override_the_input_file(solves, tmp_path):
    io.savemat(tmp_path / "m.mat", {"A": A, "B": -B[:2], "E": 2 * E, "D": np.ones((3, 2)),
                                    "B2": B, "out": C})
    solves("-input m.mat -B m.mat:B2 -C m.mat:out -E none -D none")


def test_files_override_a_built_in_model(pdre, tmp_path):
    X0 = np.diag(np.arange(9.))
    np.savetxt(tmp_path / "x0", X0)
    np.savetxt(tmp_path / "c", np.zeros(9))
    np.savetxt(tmp_path / "a", -np.eye(9))
    np.savetxt(tmp_path / "b", np.zeros(9))
    result = pdre.solve(*"-model convdiff2d -model_grid 3 -X0 x0 -A a -B b -C c".split(), ranks=2)
    assert result.error([np.exp(-2 * t) * X0 for t in result.t]) < 1e-8


def test_the_only_struct_is_the_model(solves, tmp_path):
    io.savemat(tmp_path / "5.mat", {"sys": {**SYSTEM, "E": E}})
    write_mat73(tmp_path / "73.mat", {"sys": {**SYSTEM, "E": E}})
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_group("models/v1.2").update({**SYSTEM, "E": E})
    for ranks, name in enumerate(["73.mat", "5.mat", "m.h5"], 1):
        solves(f"-input {name}", ranks, E=E)


def test_a_list_is_a_diagonal_weight(solves, tmp_path):
    weights = {"Q": np.diag([1., 0, 3]), "R": np.diag([0.5, 4])}
    io.savemat(tmp_path / "m.mat", {**SYSTEM, "q": [1, 0, 3]})
    np.savetxt(tmp_path / "1,2", [0.5, 4])
    solves("-input m.mat -Q 1,0,3 -R 5e-1,4", 2, **weights)
    solves("-input m.mat -Q m.mat -R 1,2", 3, **weights)
