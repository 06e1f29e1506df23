"""Starting the pdre command, and turning its exit status into exceptions."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import warnings
from collections.abc import Sequence

from ._errors import InputError, SolveError, StoppedError
from ._result import Result, refresh_folder_of
from ._result import open as open_result
from ._signals import Interruption

Path = str | os.PathLike[str]

_CONVERGED, _BAD_INPUT, _NOT_CONVERGED, _STOPPED = 0, 2, 3, 4
_OWN_COMMAND = os.path.join(os.path.dirname(os.path.abspath(__file__)), "bin", "pdre")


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
        command: the pdre executable. Default: $PDRE_COMMAND, or else the one that came with the
            package, or else `pdre` on the PATH.
        verbose: lets the command print its progress and summary.
        check: if false, a result that did not converge is returned rather than raised.

    Raises:
        InputError, SolveError, StoppedError: with the command's own message.
        NotConvergedError: with the best result.
    """
    if isinstance(arguments, str):
        raise TypeError("arguments must be a list of words, not one string")
    produce(arguments, "-output", output, verbose, ranks, launcher, command)
    return open_result(output, check=check)


def produce(
    arguments: Sequence[object],
    option: str,
    output: Path,
    verbose: bool,
    ranks: int = 1,
    launcher: str | Sequence[str] | None = None,
    command: Path | None = None,
) -> None:
    """Runs the command, and raises unless it has written the file that `option` names."""
    launch = _launch_words(launcher, ranks)
    words = [*launch, _executable(command), *map(str, arguments)]
    # Without a launcher the command is meant to run alone, also from one of several tasks.
    hidden = () if launch else ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
    # Without what an MPI in this process has added, which would pass for a running job.
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    before = _identity(output)
    checkpoint = _may_keep_checkpoint(words)
    with Interruption(checkpoint) as interruption:
        status, said = _execute(
            [*words, option, os.fspath(output)], environment, verbose, checkpoint, interruption
        )
        if status == _BAD_INPUT:
            raise InputError(said)
        if status == _STOPPED:
            raise StoppedError(said or "pdre stopped on request")
        if status not in (_CONVERGED, _NOT_CONVERGED):
            end = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise SolveError(f"{said}\n`{shlex.join(words)}` {end}".lstrip())
    # A launcher that only queues a job succeeds too, and an older file must not pass for new.
    if _identity(output) in (None, before):
        raise SolveError(f"{said}\n`{shlex.join(words)}` wrote no result".lstrip())
    for warning in re.findall(r"^pdre: warning: (.*)", said, flags=re.MULTILINE):
        warnings.warn(warning, stacklevel=3)


def main() -> None:
    """The script `pdre` of a wheel."""
    os.execv(_OWN_COMMAND, [_OWN_COMMAND, *sys.argv[1:]])


def _executable(command: Path | None) -> str:
    default = _OWN_COMMAND if os.path.exists(_OWN_COMMAND) else "pdre"
    name = os.fspath(command or os.environ.get("PDRE_COMMAND") or default)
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


def _may_keep_checkpoint(words: list[str]) -> bool:
    options = " ".join([*words, os.environ.get("PETSC_OPTIONS", "")]).lower()
    return "-dre_checkpoint" in options or "-options_file" in options


def _execute(
    words: list[str], environment: dict[str, str], verbose: bool, checkpoint: bool,
    interruption: Interruption,
) -> tuple[int, str]:
    """The exit status and what was said about it."""
    try:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=None if verbose else subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=environment,
            # After SIGTERM, or the terminal's SIGINT, mpirun leaves no time for a checkpoint.
            start_new_session=checkpoint,
        )
    except OSError as error:
        raise SolveError(f"cannot start {words[0]}: {error.strerror}") from None
    with process:
        try:
            said = _wait(process, signal.SIGUSR1 if checkpoint else signal.SIGTERM, interruption)
        except BaseException:
            process.terminate()
            process.communicate()
            raise
    return process.returncode, _without_launcher_notices(said)


def _wait(process: "subprocess.Popen[str]", stop: int, interruption: Interruption) -> str:
    """Returns the standard error. Launchers pass SIGUSR1 on, and wait for their ranks."""
    sent = False
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=0.2)[1]
        # SIGUSR1 is lost until the ranks have started. A second SIGTERM makes mpirun abandon them.
        if interruption.requested() and (stop == signal.SIGUSR1 or not sent):
            process.send_signal(stop)
            sent = True


def _without_launcher_notices(said: str) -> str:
    """Open MPI reports a nonzero status between lines of dashes. Alone, such text is the cause."""
    said = re.sub(r"^\w+: Forwarding signal.*\n", "", said, flags=re.MULTILINE)
    rest = re.sub(r"^-{20,}\n.*?^-{20,}$\n?", "", said, flags=re.MULTILINE | re.DOTALL)
    return rest.strip() or said.strip()


def _identity(path: Path) -> tuple[int, int] | None:
    """NFS answers `stat` from a cache, and asks the server only when a file is opened."""
    refresh_folder_of(path)
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return None
    try:
        status = os.fstat(descriptor)
    finally:
        os.close(descriptor)
    return status.st_ino, status.st_mtime_ns
