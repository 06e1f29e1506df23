"""Text tables that can be read in two ways, tables over time, and the limits on sizes."""
import numpy as np
import pytest
from scipy import io, sparse
from test_input import SYSTEM, A, B, C


def write_table(path, heading, matrix, labels=None, separator=" "):
    rows = [[*([] if labels is None else [labels[i]]), *row]
            for i, row in enumerate(matrix.tolist())]
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in [heading, *rows]))


def test_labels_are_left_out_where_the_size_decides(pdre, reference, tmp_path):
    write_table(tmp_path / "a", list("abcde"), A, [4, 2, 9, 0, 1])
    write_table(tmp_path / "b", ["", "left", "right"], B, range(5))
    write_table(tmp_path / "c", list("abcde"), C[:1], [0])
    write_table(tmp_path / "r", ["Weights"], np.array([[1, 2], [2, 5]]))
    assert "r:whole" in pdre.refuses(*"-A a -B b -C c -R r".split())
    result = pdre.solve(*"-A a -B b -C c -R r:whole -dre_steps 2".split(), ranks=2)
    assert result.error(reference(result.t, A, B, C[:1], R=[[1, 2], [2, 5]])) < 1e-8
    assert not result.run.messages


@pytest.mark.parametrize("heading, separator", [(["left", "right"], " "), ([], ",")])
def test_labels_that_would_fit_as_an_input_need_a_decision(pdre, reference, tmp_path, heading,
                                                           separator):
    write_table(tmp_path / "b", heading, B, range(5), separator)
    model = [*pdre.save(A=A, C=C), "-dre_steps", 2, "-B"]
    assert "Give b:labelled to leave it out, or b:whole" in pdre.refuses(*model, "b", ranks=2)
    for argument, inputs in {"b:labelled": B, "b:whole": np.c_[range(5), B]}.items():
        result = pdre.solve(*model, argument)
        assert result.error(reference(result.t, A, inputs, C)) < 1e-8


def test_a_list_of_entries_is_no_matrix_of_three_columns(pdre, reference, tmp_path):
    entries = np.c_[1:6, np.ones(5), B[:, 0] + 0.5]
    np.savetxt(tmp_path / "b", entries)
    model = [*pdre.save(A=A, C=C), "-dre_steps", 2, "-B"]
    message = pdre.refuses(*model, "b")
    assert "%%MatrixMarket matrix coordinate real general" in message and "b:whole" in message
    result = pdre.solve(*model, "b:whole")
    assert result.error(reference(result.t, A, entries, C)) < 1e-8


def test_the_time_is_taken_from_its_column(pdre, tmp_path):
    model = [*pdre.save(A=A, B=B, C=C[:1], B_terms=B), "-dre_steps", 2]
    table = np.array([[0, 0], [0.25, 0.5], [1, 2.]])  # Either column could be the time.
    np.savetxt(tmp_path / "plain", table)
    write_table(tmp_path / "last", ["y", "time"], table[:, ::-1], separator=",")
    write_table(tmp_path / "labels", ["", "y"], table[:, 1:], table[:, 0], ",")
    costs = [pdre.solve(*model, "-B_coefficients", 1, "-lqr_reference", name)["lqr/cost"]
             for name in ("plain", "last", "labels")]
    assert costs[0] == costs[1] == costs[2]
    plain, last = (pdre.solve(*model, "-B_coefficients", name).X for name in ("plain", "last"))
    assert np.array_equal(plain, last)


@pytest.mark.parametrize("options, content, message", [
    ("-lqr_reference", "time,a,b\n0,1,2\n0.5,3,4\n", "2 columns beside the time"),
    ("-lqr_reference", "time a b c\n0 1 2\n0.5 3 4\n", "2 columns beside the time"),
    ("-lqr_reference", "a b c\n0 1 2 3\n1 3 4 5\n", "or :labelled if not"),
    ("-lqr_reference", "0 1 2\n0.5 3 4\n1 5 6\n", "looks like the time"),
    ("-B_terms model.mat:B,model.mat:B -B_coefficients", "t,a\n0,1\n", "must have 3 columns")])
def test_a_table_whose_times_are_in_doubt(pdre, tmp_path, options, content, message):
    (tmp_path / "table").write_text(content)
    assert message in pdre.refuses(*pdre.save(**SYSTEM), *options.split(), "table")


@pytest.mark.parametrize("options, shape, message", [
    ("-R 1 -B", (5, 100_000), "100000 inputs and 3 outputs, but the limit is 3000"),
    ("-C_coefficients 1 -C_terms", (100_000, 5), "must be 3x5"),
    ("-lqr_x0", (5, 100_000), "must be one vector"),
    ("-lqg_order 1 -lqg_process_noise", (8000, 8000), "must be 2x2"),
    ("-lqr_reference", (2_000_000, 4), "the limit is 200000 rows"),
    ("-B_terms model.mat:B -B_coefficients", (2_000_000, 2), "the limit is 200000 rows"),
    ("-dre_times", (2_000_000, 1), "the limit is 1048576 rows")])
def test_sizes_are_refused_before_any_entry_is_read(pdre, tmp_path, options, shape, message):
    io.mmwrite(tmp_path / "large.mtx", sparse.coo_matrix(([np.nan], ([0], [1 % shape[1]])), shape))
    assert message in pdre.refuses(*pdre.save(**SYSTEM), *options.split(), "large.mtx")
