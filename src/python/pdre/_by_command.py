"""Solving by way of a file and the command."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from ._command import produce, run
from ._errors import InputError
from ._result import Result
from ._task import LISTS, TERMS, Task, is_word, option_text, real_matrix, scratch

_LONGEST_LIST = 1000  # A word of a command line has a limited length.


def solve(task: Task) -> Result:
    with contextlib.ExitStack() as cleanup:
        output = task.output or os.path.join(cleanup.enter_context(scratch(None)), "result.h5")
        with command_line(task, os.path.dirname(os.path.abspath(output))) as words:
            result = run(words, output, verbose=task.verbose, check=False, **task.launch)
        result._close_before(cleanup.pop_all())
    return result


@contextlib.contextmanager
def command_line(task: Task, parent: str) -> Iterator[list[str]]:
    """The command's arguments, whose matrices are in a temporary file under `parent`."""
    with scratch(parent) as folder:
        path = os.path.join(folder, "model.h5")
        with h5py.File(path, "w") as file:
            values = {name: _data_text(file, name, value) for name, value in task.data.items()}
            if any(_is_triangle(name, task.data.get(name)) for name in ("A", "M", "K", "damping")):
                values["triangles"] = "general"  # The caller's matrices are no export.
            if values.keys() & {"A", "M"}:  # The command wants to be told of a Gramian.
                is_filter = str(task.settings.get("dre_form")).lower() == "filter"
                values.setdefault("C" if is_filter else "B", "none")
            for name, value in task.settings.items():
                long = name == "dre_times" and np.size(np.asarray(value)) > _LONGEST_LIST
                text = option_text(value)
                # The same numbers as in a short list, also if they are in single precision.
                values[name] = _stored(file, name, name, _numbers(text)) if long else text
        try:
            yield [word for name, text in values.items() for word in (f"-{name}", text)]
        except InputError as error:
            # The caller gave matrices and knows nothing of the file.
            places = rf"[ ,]{re.escape(path)}:\w+(,:\w+)*"
            raise InputError(re.sub(places, "", str(error))) from None


def design(task: Task, options: dict[str, Any], output_option: str) -> dict[str, Any]:
    """Runs the command with these options of a design, and reads the file that it writes."""
    own = [word for name, value in options.items() for word in (f"-{name}", option_text(value))]
    with scratch(None) as folder, command_line(task, folder) as words:
        path = os.path.join(folder, "design.mat")
        produce([*words, *own], output_option, path, task.verbose, **task.launch)
        return mat_variables(path)


def mat_variables(path: str) -> dict[str, Any]:
    """Those of a design that the command has written, with the notes as a list."""
    parts: dict[str, Any] = scipy.io.loadmat(path, appendmat=False)
    return parts | {"notes": "".join(parts.get("notes", ())).splitlines()}


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError as error:
        raise InputError(f"times must be numbers: {error}") from None


def _is_triangle(name: str, matrix: Any) -> bool:
    if matrix is None or is_word(name, matrix):
        return False
    rows, columns = real_matrix(name, matrix).nonzero()
    return bool((rows < columns).any() != (rows > columns).any())


def _data_text(file: h5py.File, name: str, value: Any) -> str:
    if name in LISTS:  # Only the first names the file, so that thousands fit in one word.
        items = [_stored(file, f"{name}{i}", name, term) for i, term in enumerate(value, 1)]
        return ",".join([items[0], *(item.removeprefix(file.filename) for item in items[1:])])
    if is_word(name, value) or (name in TERMS.values() and value.ndim == 1):
        return option_text(value)
    return _stored(file, name, name, value)


def _stored(file: h5py.File, key: str, name: str, matrix: Any) -> str:
    values = real_matrix(name, matrix)
    if scipy.sparse.issparse(values):
        group = file.create_group(key)
        group.attrs.update(format="csr", shape=values.shape)
        group.update(data=values.data, indices=values.indices, indptr=values.indptr)
    else:
        file[key] = values
    return f"{file.filename}:{key}"
