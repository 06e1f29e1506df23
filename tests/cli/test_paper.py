"""The command that reproduces the paper's experiments, on its cheapest parts."""
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "examples/paper/reproduce.py"


def reproduce(pdre, *arguments):
    subprocess.run([sys.executable, SCRIPT, "--command", pdre.path, *arguments], cwd=pdre.folder,
                   check=True, timeout=300)
    return (pdre.folder / "paper/README.md").read_text()


def test_example_4_is_reported_as_skipped_without_its_files(pdre):
    page = reproduce(pdre, "example4")
    assert "Example 4 was skipped" in page and "Steel_Profile" in page


def test_example_4_compares_three_solvers_and_refreshes_a_page(pdre):
    # Two states under the rail's names.
    for name, entries in {"A": "-1 0.5 0 -2", "B": "1 1", "C": "1 0", "E": "2 0 0 1"}.items():
        shape = {"B": "2 1", "C": "1 2"}.get(name, "2 2")
        lines = ["%%MatrixMarket matrix array real general", shape, *entries.split(), ""]
        (pdre.folder / f"rail_1357_c60.{name}").write_text("\n".join(lines))
    manual = pdre.folder / "manual.md"
    rest = "<!-- end -->\n<!-- another -->\nits table\n<!-- end -->\n"
    manual.write_text(f"before\n<!-- example4_table -->\n{rest}")

    page = reproduce(pdre, "example4", "--rail", ".", "--refresh", manual)
    row = next(line for line in page.splitlines() if line.startswith("| 1357"))
    splitting, adi = (float(cell.split()[0]) for cell in row.split("|")[-3:-1])
    assert adi < 1e-7 < splitting < 1e-2
    assert manual.read_text().endswith(f"{row}\n{rest}")
