"""Starting the pdre command, and turning its exit status into exceptions."""

import os
import re
import shlex
import shutil
import subprocess
import warnings
from collections.abc import Sequence

from ._errors import InputError, SolveError, StoppedError
from ._result import Result
from ._result import open as open_result

Path = str | os.PathLike[str]

_CONVERGED, _BAD_INPUT, _NOT_CONVERGED, _STOPPED = 0, 2, 3, 4


def run(
    arguments: Sequence[object],
    output: Path,
    *,
    ranks: int = 1,
    launcher: str | Sequence[str] | None = None,
    command: Path | None = None,
    verbose: bool = False,
    check: bool = True,
) -> Result:
    """Runs `pdre ARGUMENTS -output OUTPUT` and opens the result.

    Args:
        arguments: the words of the command line, such as `["-model", "heat1d"]`.
        output: the result file.
        ranks: the number of MPI ranks.
        launcher: such as "srun -p short". `{ranks}` in it becomes the number of ranks; without
            that, `-n RANKS` is added. Default: $PDRE_LAUNCHER, or else `mpiexec` for several ranks
            and nothing for one.
        command: the pdre executable. Default: $PDRE_COMMAND, or else `pdre` on the PATH.
        verbose: lets the command print its progress and summary.
        check: if false, a result that did not converge is returned rather than raised.

    Raises:
        InputError, SolveError, StoppedError: with the command's own message.
        NotConvergedError: with the best result.
    """
    if isinstance(arguments, str):
        raise TypeError("arguments must be a list of words, not one string")
    words = [*_launch_words(launcher, ranks), _executable(command), *map(str, arguments)]
    before = _identity(output)
    status, said = _execute([*words, "-output", os.fspath(output)], verbose)
    if status == _BAD_INPUT:
        raise InputError(said)
    if status == _STOPPED:
        raise StoppedError(said or "pdre stopped on request")
    if status not in (_CONVERGED, _NOT_CONVERGED):
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise SolveError(f"{said}\n`{shlex.join(words)}` {ending}".lstrip())
    # A launcher that only queues a job succeeds too, and an older file must not pass for new.
    if _identity(output) in (None, before):
        raise SolveError(f"{said}\n`{shlex.join(words)}` wrote no result".lstrip())
    for warning in re.findall(r"^pdre: warning: (.*)", said, flags=re.MULTILINE):
        warnings.warn(warning, stacklevel=2)
    return open_result(output, check=check)


def _executable(command: Path | None) -> str:
    name = os.fspath(command or os.environ.get("PDRE_COMMAND") or "pdre")
    found = shutil.which(name)
    if found is None:
        raise SolveError(
            f"cannot find the executable {name}: put pdre on the PATH, or name it in PDRE_COMMAND"
        )
    return os.path.abspath(found)


def _launch_words(launcher: str | Sequence[str] | None, ranks: int) -> list[str]:
    if ranks < 1:
        raise InputError(f"ranks must be at least 1, not {ranks}")
    launcher = launcher or os.environ.get("PDRE_LAUNCHER") or ("mpiexec" if ranks > 1 else "")
    words = shlex.split(launcher) if isinstance(launcher, str) else list(launcher)
    if words and not any("{ranks}" in word for word in words):
        words += ["-n", "{ranks}"]
    return [word.replace("{ranks}", str(ranks)) for word in words]


def _execute(words: list[str], verbose: bool) -> tuple[int, str]:
    """The exit status and what was said about it."""
    try:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=None if verbose else subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise SolveError(f"cannot start {words[0]}: {error.strerror}") from None
    with process:
        try:
            said = process.communicate()[1]
        except BaseException:
            # SIGTERM lets the launcher take its ranks down, and them write a checkpoint.
            process.terminate()
            process.communicate()
            raise
    return process.returncode, _without_launcher_notices(said)


def _without_launcher_notices(said: str) -> str:
    """Open MPI reports a nonzero status between lines of dashes. Alone, such text is the cause."""
    rest = re.sub(r"^-{20,}\n.*?^-{20,}$\n?", "", said, flags=re.MULTILINE | re.DOTALL)
    return rest.strip() or said.strip()


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
