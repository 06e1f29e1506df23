"""The tables and figures, as a Markdown page with PNG files beside it."""

import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

NOT_RUN = "not run"


def scientific(value: float) -> str:
    return re.sub(r"e([+-])0", r"e\1", f"{value:.1e}").replace("e+", "e")


def duration(seconds: float) -> str:
    return f"{seconds:.2g}" if seconds < 10 else f"{seconds:.0f}"


def beside(ours: object, published: object) -> str:
    """A cell with the paper's value in brackets."""
    return f"{ours} [{'–' if published is None else published}]"


def panels(*titles: str, x: str, y: str) -> list[Axes]:
    """A new figure with one panel for each title."""
    figure = Figure(figsize=(1 + 5.2 * len(titles), 4), layout="constrained")
    row = [figure.add_subplot(1, len(titles), i + 1) for i in range(len(titles))]
    for axes, title in zip(row, titles):
        axes.set(title=title, xlabel=x, ylabel=y)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return row


class Report:
    """Each item has its own file, so a part that is run again replaces only its own."""

    def __init__(self, folder: Path, manual: Path | None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.page = folder / "README.md"
        self._folder, self._manual = folder, manual

    def table(self, name: str, caption: str, head: Sequence[str], rows: list[list[str]]) -> None:
        lines = [head, ["---:"] * len(head), *rows]
        text = caption + "\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
        self.note(name, text)
        if self._manual is not None:
            between_marks = f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            page = self._manual.read_text(encoding="utf-8")
            page = re.sub(between_marks, lambda _: text, page, count=1, flags=re.DOTALL)
            self._manual.write_text(page, encoding="utf-8")

    def note(self, name: str, text: str) -> None:
        print(f"\n{text}", flush=True)
        self._add(name, text)

    def figure(self, name: str, caption: str, axes: Axes) -> None:
        """Saves the figure that these axes belong to."""
        assert isinstance(axes.figure, Figure)
        axes.figure.savefig(self._folder / f"{name}.png", dpi=130)
        self._add(name, f"{caption}\n\n![{name}]({name}.png)\n")

    def _add(self, name: str, text: str) -> None:
        (self._folder / f"{name}.item.md").write_text(text, encoding="utf-8")
        files = sorted(self._folder.glob("*.item.md"))
        items = [file.read_text(encoding="utf-8") for file in files]
        head = "# Section 7 with pdre\n\nThe paper's values stand in brackets.\n"
        self.page.write_text("\n".join([head, *items]), encoding="utf-8")
