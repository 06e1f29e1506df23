"""What -input leaves out or will not guess, and faults in a list for -Q or -R."""
import re

import h5py
import numpy as np
import pytest
from dense_regulator import gain_error, regulator
from input_writers import write_mat73
from scipy import io, linalg, sparse
from test_input import SYSTEM, Z0, A, B, C, E, Q, R, cells

import pdre as package

MASS = 4 * np.eye(5) + np.eye(5, k=1) + np.eye(5, k=-1)
STIFFNESS = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
STRUCTURE = {"M": MASS, "K": STIFFNESS, "D": 0.1 * STIFFNESS, "B": B, "C": C}


def advice(message):
    """The options that a refusal offers first for each variable."""
    return re.findall(r"Add (-.*?) (?:to use it|to leave it out|if the model)", message)


def structure_gains(M, K, D, B, C):
    return regulator(E=linalg.block_diag(np.eye(5), M), A=np.block([[0 * M, np.eye(5)], [-K, -D]]),
                     B=np.r_[0 * B, B], C=np.c_[C, 0 * C], final_time=1)[0]


def test_no_struct_is_guessed(pdre, tmp_path):
    io.savemat(tmp_path / "two.mat", {"one": SYSTEM, "other": SYSTEM})
    assert "present: one, other" in pdre.refuses("-input", "two.mat")
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        file["self"] = file["/"]
    assert "no variable 'A'; present: self" in pdre.refuses("-input", "loop.h5")


def write_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def write_npz(path, variables):
    with open(path, "wb") as file:
        np.savez(file, **variables)


@pytest.mark.parametrize("write, ranks", [
    (io.savemat, 1), (lambda path, variables: io.savemat(path, variables, format="4"), 1),
    (lambda path, variables: io.savemat(path, {"sys": variables}), 1),
    (write_mat73, 1), (write_hdf5, 3), (write_npz, 1)])
def test_the_options_of_a_refusal_give_the_whole_equation(pdre, reference, tmp_path, write, ranks):
    write(tmp_path / "m.mat", {**SYSTEM, "Q": Q, "r": R, "Z_0": Z0, "M": E})
    options = " ".join(advice(pdre.refuses("-input", "m.mat", ranks=ranks))).split()
    result = pdre.solve("-input", "m.mat", *options, "-dre_steps", 2)
    assert result.error(reference(result.t, **SYSTEM, E=E, Q=Q, R=R, Z0=Z0)) < 1e-8


@pytest.mark.parametrize("variables, options, wanted", [
    ({**SYSTEM, "N": np.ones((3, 2)), "X0": MASS, "G": E[:, :2], "Ts": 0.1, "Cv": C}, "",
     ["-N m.mat:N", "-X0 m.mat:X0", "-G m.mat:G", "-dre_discrete", "-Cv none"]),
    ({**SYSTEM, "Q": [1, 2, 3], "R": 0.25, "D": 1, "dt": -1}, "",
     ["-Q m.mat:Q", "-R 0.25", "-D m.mat:D", "-dre_discrete"]),
    ({**SYSTEM, "Q": np.eye(5), "N": B, "Qf": MASS}, "",
     ["-state_weight m.mat:Q -Q 0", "-N none", "-terminal_weight m.mat:Qf"]),
    ({**SYSTEM, "Q": R, "R": Q, "P0": MASS}, "-dre_form filter",
     ["-Q m.mat:Q", "-R m.mat:R", "-X0 m.mat:P0"]),
    ({**STRUCTURE, "Cv": C, "G": E, "Z0": np.ones((10, 1))}, "",
     ["-Cv m.mat:Cv", "-G none", "-Z0 m.mat:Z0"]),
    ({"M": MASS, "K": STIFFNESS, "C": 0.1 * MASS, "B": B}, "", ["-damping m.mat:C"]),
    ({**SYSTEM, "Q": Z0, "X0": 2, "Qf": Z0.T, "M": 2 + Z0, "state_weight": 3,
      "A_terms": cells(A, E), "c_terms": C}, "",
     ["-Q none", "-X0 none", "-terminal_weight none", "-E none", "-state_weight none",
      "-A_terms FILE:NAME,... with -A_coefficients",
      "-C_terms FILE:NAME,... with -C_coefficients"]),
])
def test_each_variable_that_fits_is_named(pdre, tmp_path, variables, options, wanted):
    io.savemat(tmp_path / "m.mat", variables)
    assert advice(pdre.refuses("-input", "m.mat", *options.split())) == wanted


@pytest.mark.parametrize("variables, options", [
    ({"R": MASS, "S": MASS, "M": E[:4], "g": 9.81, "q": 2, "x0": Z0, "N": "text", "G": 1j * E,
      "dt": [0.1, 0.2], "X0": Z0, "mass": 3}, ""),
    ({"Q": np.eye(3), "R": [1, 1], "N": np.zeros((3, 2)), "M": sparse.identity(5), "Ts": 0,
      "Z0": 0 * Z0, "X0": np.zeros((0, 0))}, ""),
    ({"Q": Q, "R": R, "N": np.ones((3, 2)), "X0": MASS, "M": E, "G": Z0, "Cv": C, "Ts": 0.1,
      "A_terms": A},
     "-Q none -R 1 -N none -Z0 none -M none -G none -Cv none -dre_discrete 0 -A_terms none"),
    ({"G": B}, "-B m.mat:G")])
def test_what_does_not_fit_or_is_settled_changes_nothing(pdre, reference, tmp_path, variables,
                                                         options):
    io.savemat(tmp_path / "m.mat", {**SYSTEM, **variables})
    result = pdre.solve("-input", "m.mat", *options.split(), "-dre_steps", 2)
    assert result.error(reference(result.t, **SYSTEM)) < 1e-8 and not result.run.messages


def test_variables_beside_the_model_count_too(pdre, tmp_path):
    io.savemat(tmp_path / "m.mat", {"sys": SYSTEM, "R": R})
    assert advice(pdre.refuses("-input", "m.mat:sys")) == ["-R m.mat:R"]
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_group("plant").update(SYSTEM)
        file.attrs.update(sample_time=0.5, note="text")
    assert "-dre_sample_time 0.5" in pdre.refuses("-input", "m.h5", ranks=2)
    np.savez(tmp_path / "m.npz", **SYSTEM, M=sparse.csr_matrix(E))
    assert "add -E none" in pdre.refuses("-input", "m.npz")


def test_an_infinite_horizon_needs_no_initial_value(pdre, tmp_path):
    io.savemat(tmp_path / "m.mat", {**SYSTEM, "X0": MASS})
    X = pdre.solve("-input", "m.mat", "-dre_final_time", "inf").X[0]
    assert np.allclose(X, linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2)), rtol=1e-6)


@pytest.mark.parametrize("half, mass, ranks, names", [
    (np.tril, MASS, 3, "M and K and damping have"), (np.triu, 3 * np.eye(5), 1, "K and damping")])
def test_one_triangle_of_a_structure(pdre, half, mass, ranks, names):
    model = pdre.save(M=half(mass), K=half(STIFFNESS), damping=half(0.1 * STIFFNESS), B=B, C=C)
    assert names in pdre.refuses(*model, ranks=ranks)
    result = pdre.solve("-input", "model.mat", "-triangles", "symmetric", "-dre_steps", 4,
                        ranks=ranks)
    assert gain_error(result.path, structure_gains(**{**STRUCTURE, "M": mass})) < 3e-6


@pytest.mark.parametrize("mass", [MASS, np.diag([1., 2, 3, 2, 1])])
def test_one_triangle_of_a_first_order_model(pdre, reference, mass):
    model = [*pdre.save(A=np.tril(-STIFFNESS), E=np.tril(mass), B=B, C=C), "-dre_steps", 2]
    assert "-triangles symmetric" in pdre.refuses(*model)
    for word, read in {"symmetric": np.array, "general": np.tril}.items():
        result = pdre.solve(*model, "-triangles", word)
        assert result.error(reference(result.t, read(-STIFFNESS), B, C, read(mass))) < 1e-8


def test_triangular_models_that_are_no_halves(pdre, reference):
    upwind, volumes = np.eye(5, k=-1) - np.eye(5), np.diag([1., 2, 3, 2, 1])
    result = pdre.solve(*pdre.save(A=upwind, E=volumes, B=B, C=C), "-dre_steps", 2)
    assert result.error(reference(result.t, upwind, B, C, volumes)) < 1e-8
    output = pdre.folder / "python.h5"
    package.solve(upwind, B, C, 1, E=E.T, steps=4, command=pdre.path, output=output).close()
    assert gain_error(output, regulator(A=upwind, B=B, C=C, E=E.T, final_time=1)[0]) < 3e-6


@pytest.mark.parametrize("options, message", [
    ("-Q 1,2", "-Q 1,2: Q has 2 diagonal entries but must have 3, as C is 3x5"),
    ("-Q 1,2,3 -dre_form filter", "must have 2, as B is 5x2"),
    ("-Q 1,x,3", "-Q needs numbers separated by commas, not 'x'"),
    ("-R 1,inf", "-R must be finite"),
    ("-R 1,-2", "-R 1,-2: R is not positive definite"),
])
def test_a_bad_list_is_refused(pdre, tmp_path, options, message):
    io.savemat(tmp_path / "m.mat", SYSTEM)
    assert message in pdre.refuses("-input", "m.mat", *options.split())
