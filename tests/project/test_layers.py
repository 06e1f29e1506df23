"""Each folder of src/ includes only the folders before it."""
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LAYERS = ["dense", "reduced", "core", "direct", "linalg", "problem", "krylov", "solvers",
          "operators", "lqr", "models", "io", "driver", "estimation", "lqg", "design", "cli"]
PARALLEL = re.compile(r"petsc|slepc|mpi|pdre/(?!matrix|error)")


def includes(folder):
    """Pairs of a file under the folder and a name that it includes."""
    found = [(path.relative_to(ROOT), name) for path in (ROOT / folder).rglob("*.[ch]pp")
             for name in re.findall(r'^#include [<"](.*)[>"]', path.read_text(), re.MULTILINE)]
    assert found
    return found


def test_every_folder_has_its_place():
    assert {path.name for path in (ROOT / "src").iterdir() if path.is_dir()} == {*LAYERS, "python"}


def test_no_layer_includes_a_later_one():
    assert not [(path, name) for i, layer in enumerate(LAYERS)
                for path, name in includes(f"src/{layer}")
                if name.split("/")[0] in [*LAYERS[i + 1:], ".."]]


def test_small_dense_work_knows_nothing_of_mpi():
    assert not [(path, name) for path, name in includes("src/dense") + includes("src/reduced")
                if PARALLEL.match(name)]


def test_solvers_know_nothing_of_hdf5():
    assert not [(path, name) for layer in LAYERS[:LAYERS.index("io")]
                for path, name in includes(f"src/{layer}") if "hdf5" in name.lower()]


def test_public_headers_include_no_private_ones():
    assert not [(path, name) for path, name in includes("include")
                if name.split("/")[0] in LAYERS]


def test_no_two_headers_define_one_type():
    """The linker would silently take the inline members of either for both."""
    texts = [path.read_text() for folder in ("src", "include")
             for path in (ROOT / folder).rglob("*.hpp")]
    types = Counter((*re.findall(r"^namespace (pdre\S*)", text, re.MULTILINE), name)
                    for text in texts
                    for name in re.findall(r"^(?:class|struct) (\w+)[^;]*?\{", text, re.MULTILINE))
    assert types and not [name for name, count in types.items() if count > 1]
