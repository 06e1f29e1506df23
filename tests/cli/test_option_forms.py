"""Each way in which PETSc takes options reaches the solver, and a faulty one is refused."""
import os

import pytest

MODEL = ("-model", "convdiff2d", "-model_grid", 4)
YAML = "dre:\n  times: [0.25, 0.5]\n"
FILES = {
    "yaml": YAML, "o.yml": YAML, "marked": "---\n" + YAML,
    "o.json": '{"dre": {"times": [0.25, 0.5]}}', "nested": "-options_file yaml:yaml\n",
    "aliased": "alias -when -dre_times\n", "crowded": "-dre_rtol 1e-3 -dre_steps 2\n",
    "broken.yml": "dre: [", "dangling": "-options_file absent\n"}


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, contents in FILES.items():
        (tmp_path / name).write_text(contents)


@pytest.mark.parametrize("words, env, ranks", [
    (["-options_file", "yaml:yaml"], {}, 2),
    (["-options_file", "${STEM}.yml"], {"STEM": "o"}, 1),
    (["-options_file", "marked"], {}, 1),
    (["-options_file", "o.json"], {}, 1),
    (["-options_file", "aliased", "-when", "0.25,0.5"], {}, 1),
    (["-options_file_yaml", "yaml", "-malloc_debug"], {}, 1),
    (["-options_string_yaml", YAML], {}, 1),
    (["-prefix_push", "dre_", "-times", "0.25,0.5", "-prefix_pop"], {}, 1),
    ([], {"PETSC_OPTIONS": "-options_file nested"}, 1),
    ([], {"PETSC_OPTIONS_YAML": YAML}, 1)])
def test_a_form_works(pdre, words, env, ranks):
    result = pdre.solve(*words, *MODEL, env=env, ranks=ranks)
    assert list(result.t) == [0, 0.25, 0.5, 1] and not result.run.messages


@pytest.mark.parametrize("words, cause, ranks", [
    (["-options_file", "absent:yaml"], "absent", 2),
    (["-options_file", "crowded"], "crowded line 1", 2),
    (["-options_file", "broken.yml"], "YAML", 1),
    (["-options_file", "dangling"], "absent", 1),
    (["-options_file", "."], "is a directory", 1),
    (["-options_file"], "Missing filename", 1),
    (["-prefix_push", "dre_", "-prefix_pop", "word"], "unexpected argument 'word'", 1)])
def test_a_fault_is_refused(pdre, words, cause, ranks):
    assert cause in pdre.refuses(*MODEL, *words, ranks=ranks)


def test_options_in_a_pipe_are_not_dropped_in_silence(pdre):
    reader, writer = os.pipe()
    os.write(writer, b"-dre_rtol 1e-10\n")
    os.close(writer)
    message = pdre.refuses(*MODEL, "-options_file", f"/dev/fd/{reader}", pass_fds=[reader])
    os.close(reader)
    assert "is a pipe" in message
