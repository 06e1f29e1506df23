"""What -input leaves out or will not guess, and faults in a list for -Q or -R."""
import h5py
import pytest
from scipy import io, sparse
from test_input import SYSTEM, E


def test_no_struct_is_guessed(pdre, tmp_path):
    io.savemat(tmp_path / "two.mat", {"one": SYSTEM, "other": SYSTEM})
    assert "present: one, other" in pdre.refuses("-input", "two.mat")
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        file["self"] = file["/"]
    assert "no variable 'A'; present: self" in pdre.refuses("-input", "loop.h5")


@pytest.mark.parametrize("variables, options, ranks, advice", [
    ({"M": sparse.csc_matrix(E)}, "", 2, ["Add -E m.mat:sys.M "]),
    ({"m": E, "G": E[:, :2]}, "", 1, ["Add -E m.mat:sys.m ", "Add -G m.mat:sys.G "]),
    ({"M": E}, "-E none", 1, []),
    ({"M": E, "E": E}, "", 1, []),
    ({"M": E[:4], "g": 9.81}, "", 1, []),
    ({"M": "text", "G": 1j * E}, "", 2, []),
])
def test_a_left_out_matrix_gets_a_warning(pdre, tmp_path, variables, options, ranks, advice):
    io.savemat(tmp_path / "m.mat", {"sys": {**SYSTEM, **variables}})
    messages = pdre("-input", "m.mat", *options.split(), ranks=ranks).messages
    assert len(messages) == len(advice)
    for message, words in zip(messages, advice):
        assert message.startswith("pdre: warning: -input m.mat:sys: ") and words in message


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
