"""What a benchmark found: printed as it comes, and written as a fragment of the manual."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from typing import Any

#: Where Sphinx finds the figures, from the root of ``doc/``.
_FIGURE_FOLDER = "/benchmarks"
RESULT_HEADER = ("Measure", "Result", "Target", "Verdict", "From")


class Report:
    """The results of one benchmark module. Texts are reST; cells are texts or numbers."""

    def __init__(self, name: str, title: str, folder: Path, quick: bool = False) -> None:
        self.name, self.title, self.folder, self.quick = name, title, folder, quick
        self._results: list[list[str]] = []
        self._methods: list[str] = []
        self._sections: list[str] = []

    def size(self, full: Any, *, quick: Any) -> Any:
        """Choose between the real size of a job and the small one of ``--quick``."""
        return quick if self.quick else full

    @staticmethod
    def named(distribution: str) -> str:
        """Give an installed package's name with its version, for a method."""
        return f"{distribution} {version(distribution)}"

    def ratio(
        self,
        label: str,
        numerator: float,
        denominator: float,
        *,
        unit: str = "s",
        at_least: float | None = None,
        at_most: float | None = None,
        method: str = "",
    ) -> None:
        """Record a ratio with both raw figures. For a speed-up, the peer's time comes first."""
        source = f"{show(numerator)} / {show(denominator)} {unit}".strip()
        self._record(label, numerator / denominator, "×", at_least, at_most, source, method)

    def value(
        self,
        label: str,
        value: float,
        *,
        unit: str = "",
        at_least: float | None = None,
        at_most: float | None = None,
        method: str = "",
    ) -> None:
        """Record a figure that is no ratio: a recall, an error, a size."""
        self._record(label, value, f" {unit}".rstrip(), at_least, at_most, "", method)

    def text(self, paragraph: str) -> None:
        """Record a paragraph."""
        self._sections.append(_wrap(paragraph))
        print(self._sections[-1], flush=True)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Record a table."""
        cells = [list(header), *([show(cell) for cell in row] for row in rows)]
        self._sections.append(rst_table(title, cells))
        print(f"\n{title}\n{plain_table(cells)}\n", flush=True)

    def figure(self, name: str, figure: Any, caption: str) -> None:
        """Save a matplotlib figure as a small PNG."""
        file_name = f"{self.name}-{name}.png"
        figure.savefig(
            self.folder / file_name, dpi=90, bbox_inches="tight", pil_kwargs={"optimize": True}
        )
        body = textwrap.indent(_wrap(caption), "   ")
        self._sections.append(f".. figure:: {_FIGURE_FOLDER}/{file_name}\n\n{body}")
        print(f"Saved {self.folder / file_name}", flush=True)

    def write(self) -> None:
        """Write ``NAME.rst``, a section underlined with ``-``, and ``NAME.json``, its results."""
        parts = [f"{self.title}\n{'-' * len(self.title)}"]
        if self.quick:
            parts.append("This was a quick run, at reduced sizes.")
        if self._results:
            parts.append(rst_table("", [RESULT_HEADER, *self._results]))
        text = "\n\n".join([*parts, *self._methods, *self._sections])
        (self.folder / f"{self.name}.rst").write_text(text + "\n", "utf-8")
        results = [dict(zip(RESULT_HEADER, row, strict=True)) for row in self._results]
        stored = json.dumps(results, indent=1, ensure_ascii=False)
        (self.folder / f"{self.name}.json").write_text(stored + "\n", "utf-8")

    def _record(
        self,
        label: str,
        value: float,
        suffix: str,
        at_least: float | None,
        at_most: float | None,
        source: str,
        method: str,
    ) -> None:
        bounds = {"≥": at_least, "≤": at_most}
        target = ", ".join(f"{s} {b:g}{suffix}" for s, b in bounds.items() if b is not None)
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        verdict = "" if not target else "met" if met else "missed"
        row = [label, show(value) + suffix, target, verdict, source]
        self._results.append(row)
        if method:
            self._methods.append(_wrap(f"- *{label}.* {method}", hanging="  "))
        print(f"{label}: " + "   ".join(filter(None, row[1:])), flush=True)


def show(cell: Any) -> str:
    """Write a number with three significant digits, or whole if it has more before the point."""
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return str(cell)
    if isinstance(cell, Integral) or abs(cell) >= 100:
        return f"{cell:,.0f}"
    return f"{cell:#.3g}".rstrip(".")


def plain_table(cells: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def rst_table(title: str, cells: Sequence[Sequence[str]]) -> str:
    lines = [f".. list-table:: {title}", "   :header-rows: 1", ""]
    for row in cells:
        lines += [f"   {' ' if i else '*'} - {cell}" for i, cell in enumerate(row)]
    return "\n".join(line.rstrip() for line in lines)


def _wrap(text: str, hanging: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()),
        96,
        subsequent_indent=hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )
