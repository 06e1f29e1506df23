#!/usr/bin/env python3
"""Reproduce section 7 of Güldoğan, Hached, Jbilou and Kurulay, "Low rank approximate solutions to
large-scale differential matrix Riccati equations": its tables, with the published values beside
ours, and its figures.

  reproduce.py                                 the quick mode, without Example 4
  reproduce.py --full --rail FOLDER            every size of the paper
  reproduce.py example2 example3               these parts alone
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "src" / "python"))  # Unless the package is installed.

import comparison  # noqa: E402
import example1  # noqa: E402
import example2  # noqa: E402
import example3  # noqa: E402
import example4  # noqa: E402
from experiment import Experiment  # noqa: E402
from report import Report  # noqa: E402

import pdre  # noqa: E402

PARTS: dict[str, Callable[[Experiment, Report], None]] = {
    "example1": example1.reproduce,
    "example2": example2.reproduce,
    "example3": example3.reproduce,
    "example4": example4.reproduce,
    "comparison": comparison.reproduce,
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    add("--full", action="store_true", help="also the slow sizes of the full-order solvers")
    add("--rail", type=Path, metavar="FOLDER", help=f"for Example 4. {example4.SOURCE}")
    add("--output", type=Path, default=Path("paper"), metavar="FOLDER", help="default: paper")
    add("--refresh", type=Path, metavar="PAGE", help="also put the tables into docs/paper.md")
    add("--command", help="the pdre executable; default: $PDRE_COMMAND, build/bin/pdre or the PATH")
    add("--ranks", type=int, default=1, help="default: 1")
    add("--launcher", help="such as 'srun'; default: mpiexec for several ranks")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part not in PARTS:
            parser.error(f"there is no part {part}; choose from {', '.join(PARTS)}")
    if arguments.refresh and not arguments.refresh.is_file():
        parser.error(f"there is no page {arguments.refresh}")
    built = ROOT / "build" / "bin" / "pdre"
    if not arguments.command and "PDRE_COMMAND" not in os.environ and built.exists():
        arguments.command = str(built)
    return arguments


def main() -> int:
    arguments = parse()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Times are for one core a rank.
    report = Report(arguments.output, arguments.refresh)
    failed = False
    for part in arguments.parts or PARTS:
        start = time.monotonic()
        print(f"{part}:", flush=True)
        with tempfile.TemporaryDirectory(prefix="pdre-paper-") as scratch:
            try:
                PARTS[part](Experiment(arguments, Path(scratch)), report)
            except pdre.Error as error:
                print(f"{part} failed: {error}", file=sys.stderr)
                failed = True
        print(f"{part} took {time.monotonic() - start:.0f} s\n", flush=True)
    print(f"The tables and figures are in {report.page}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
