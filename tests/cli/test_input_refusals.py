"""Bad files get status 2 and one message with the file, the place and the cause."""
import struct
import zlib

import h5py
import numpy as np
import pytest
from input_writers import write_petsc, write_scipy_group
from scipy import io, sparse

A, B, C = np.eye(4, k=1) - np.eye(4), np.ones((4, 2)), np.ones((3, 4))


def write_mat_files(folder):
    io.savemat(folder / "m.mat", {
        "A": sparse.csc_matrix(A), "B": B, "C": C, "Bt": B.T, "cube": np.ones((2, 2, 2)),
        "holes": np.where(np.eye(4, 2, k=-3), np.nan, 1), "waves": 1j * A, "note": "text",
        "sys": {"F": A}, "indefinite": np.diag([1., -1]), "Q": np.eye(3)})
    io.savemat(folder / "d.mat", {"A": A, "B": B, "C": C, "D": np.eye(3, 2)})
    io.savemat(folder / "singular.mat", {"A": A, "B": B, "C": C, "E": np.ones((4, 4))})
    (folder / "cut.mat").write_bytes((folder / "m.mat").read_bytes()[:400])

    io.savemat(folder / "b.mat", {"B": B})
    plain = (folder / "b.mat").read_bytes()
    boastful = plain[128:].replace(struct.pack("<2i", 4, 2), struct.pack("<2i", 10**9, 2))
    (folder / "unnamed.mat").write_bytes(plain.replace(b"\1\0\1\0B", b"\x10\0\1\0B"))
    wrong_checksum = zlib.compress(plain[128:])[:-4] + b"1234"
    for name, stream in {"boastful": zlib.compress(boastful), "corrupt": wrong_checksum}.items():
        (folder / f"{name}.mat").write_bytes(
            plain[:128] + struct.pack("<2I", 15, len(stream)) + stream)


def write_other_files(folder):
    with h5py.File(folder / "m.h5", "w") as file:
        write_scipy_group(file, "outside", sparse.csr_matrix(A))["indices"][-1] = 4
        write_scipy_group(file, "boastful", sparse.csr_matrix(A))["indptr"][-1] = 10**9
        write_scipy_group(file, "unsaid", sparse.csr_matrix(A), "no format")
        file.create_dataset("unwritten", (4, 10**9), "f8", chunks=(4, 100))
        file["waves"] = 1j * A
    (folder / "cut.h5").write_bytes((folder / "m.h5").read_bytes()[:-10])
    write_petsc(folder / "waves.petsc", 1j * A, scalar=">c16")
    write_petsc(folder / "cut.petsc", A)
    (folder / "cut.petsc").write_bytes((folder / "cut.petsc").read_bytes()[:-3])
    for name, rows, columns in [("vast", 2e9, 2e9), ("tall", 2e9, 3000), ("wide", 1, 2e9)]:
        (folder / f"{name}.mtx").write_text(
            f"%%MatrixMarket matrix coordinate real general\n{rows:.0f} {columns:.0f} 1\n1 1 1\n")


@pytest.fixture
def refusal(pdre, tmp_path):
    write_mat_files(tmp_path)
    write_other_files(tmp_path)
    return lambda line, ranks=1: pdre.refuses(*line.split(), ranks=ranks)


@pytest.mark.parametrize("line, ranks, message", [
    ("-B m.mat:Bt", 2, "-B m.mat:Bt: B is 2x4 but must have 4 rows, as A is 4x4 (-input m.mat:A); "
                       "its transpose would fit"),
    ("-Q m.mat -dre_form filter", 1, "-Q m.mat:Q: Q is 3x3 but must be 2x2"),
    ("-B m.mat:holes", 2, "-B m.mat:holes: the entry in row 4, column 1 is NaN"),
    ("-A m.mat:waves", 1, "-A m.mat:waves: the data is complex"),
    ("-R m.mat:cube", 1, "3 dimensions"),
    ("-R m.mat:note", 1, "this is text"),
    ("-A m.mat:sys.G", 1, "-A m.mat:sys.G: there is no variable 'G'; present: F"),
    ("-R b.mat", 1, "-R b.mat: there is no variable 'R'; present: B"),
    ("-R m.mat:indefinite", 2, "-R m.mat:indefinite: R is not positive definite"),
    ("-A cut.mat", 1, "the file is truncated"),
    ("-B boastful.mat", 1, "announces 2000000000 numbers, but 8 are stored"),
    ("-B unnamed.mat", 1, "an array has no name"),
    ("-B corrupt.mat", 1, "its compressed data is corrupt"),
    ("-A m.h5:outside", 3, "row 4, column 5 (counted from 1) is out of range"),
    ("-A m.h5:boastful", 1, "announces 1000000000 entries, but holds 7"),
    ("-A m.h5:unsaid", 1, "whether it is CSR or CSC"),
    ("-B m.h5:unwritten", 1, "announces 4000000000 numbers"),
    ("-A m.h5:waves", 1, "complex"),
    ("-A cut.h5", 2, "-A cut.h5: the file is truncated"),
    ("-A waves.petsc", 1, "complex"),
    ("-A cut.petsc", 1, "-A cut.petsc: the file is truncated"),
    ("-A vast.mtx -B tall.mtx -C wide.mtx", 1, "GiB of memory"),
    ("-model heat1d", 1, "-input and -model"),
])
def test_refusal(refusal, line, ranks, message):
    assert message in refusal("-input m.mat " + line, ranks)


def test_a_missing_matrix_is_named(refusal):
    assert "no variable 'A'; present: B" in refusal("-input b.mat")
    assert "C is missing" in refusal("-A m.mat -B m.mat")
    assert "For a Gramian, add -B none" in refusal("-A m.mat -C m.mat")


def test_an_unrelated_e_can_be_left_out(refusal, tmp_path):
    io.savemat(tmp_path / "steel.mat", {"A": A, "B": B, "C": C, "E": 210e9})
    assert "add -E none" in refusal("-input steel.mat")


def test_a_feedthrough_needs_a_decision(refusal):
    assert "Add -D d.mat:D to use it, or -D none" in refusal("-input d.mat")


def test_a_singular_mass_matrix_names_its_file(refusal):
    assert "-input singular.mat: E is singular" in refusal("-input singular.mat")
