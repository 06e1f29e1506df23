#!/usr/bin/python3
"""clang-tidy on every source file of a configured build: tidy.py BUILD

Most of its time goes to the headers of PETSc and the standard library. So files with the same
flags are first checked together, and one by one only if they do not compile together.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = ("src", "tests", "examples")
MOST_FILES = 16
# What a line at the left margin declares. Two files with the same such name cannot be joined.
DECLARED = [re.compile(pattern, re.MULTILINE) for pattern in (
    r"^(?![\s/#}]|namespace|template|TEST).*?([\w:]+) ?[(={]",
    r"^(?:class|struct) (\w+)",
    r"^const.*, (k[A-Z]\w*) ?[={]")]


@dataclass
class Group:
    flags: list[str]
    files: list[Path] = field(default_factory=list)
    names: set[str] = field(default_factory=set)


def groups_of(build: Path) -> list[Group]:
    flags = {Path(entry["file"]): shlex.split(entry["command"].split(" -o ")[0])[1:]
             for entry in json.loads((build / "compile_commands.json").read_text())}
    groups: list[Group] = []
    for file in sorted(file for folder in FOLDERS for file in (ROOT / folder).rglob("*.cpp")):
        names = {name for pattern in DECLARED for name in pattern.findall(file.read_text())}
        own = flags.get(file, [])
        fitting = (group for group in groups if own and group.flags == own
                   and len(group.files) < MOST_FILES and not group.names & names)
        group = next(fitting, None) or Group(own)
        if not group.files:
            groups.append(group)
        group.files.append(file)
        group.names |= names
    return groups


def findings(*arguments: str | Path) -> str:
    words = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}", *map(str, arguments)]
    run = subprocess.run(words, capture_output=True, text=True)
    return run.stdout + run.stderr if run.returncode else ""


def check(group: Group, build: Path) -> str:
    if len(group.files) > 1:
        with tempfile.NamedTemporaryFile("w", suffix=".cpp") as joined:
            joined.writelines(f'#include "{file}"  // NOLINT\n' for file in group.files)
            joined.flush()
            together = findings(joined.name, "--", *group.flags)
        if "clang-diagnostic-error" not in together:
            return together
        print(f"checked one by one: {together.splitlines()[0]}", flush=True)
    return "".join(findings("-p", build, file) for file in group.files)


def main() -> int:
    build = Path(sys.argv[1])
    groups = sorted(groups_of(build), key=lambda group: -len(group.files))
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        reports = "".join(pool.map(lambda group: check(group, build), groups))
    print(reports, end="")
    return 1 if reports else 0


if __name__ == "__main__":
    sys.exit(main())
