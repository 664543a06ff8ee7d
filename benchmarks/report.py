"""What a benchmark found: printed as it comes, with its targets, and stored as JSON."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from typing import Any


class Report:
    """The results of one benchmark module. Texts are reST; cells are texts or numbers.

    Targets, verdicts, remarks, and whatever has ``manual=False``, are for the command's output.
    The rest is also shown in the manual, so it should name no target.
    """

    def __init__(
        self, name: str, title: str, folder: Path, quick: bool = False, machine: str = ""
    ) -> None:
        self.name, self.title, self.folder, self.quick = name, title, folder, quick
        self._machine = machine
        self._comparisons: list[dict[str, Any]] = []
        self._measures: list[dict[str, Any]] = []
        self._sections: list[dict[str, Any]] = []
        self._checks: list[list[str]] = []

    def size(self, full: Any, *, quick: Any) -> Any:
        """Choose between the real size of a job and the small one of ``--quick``."""
        return quick if self.quick else full

    @staticmethod
    def named(distribution: str) -> str:
        """Give an installed package's name with its version, for a method."""
        return f"{distribution} {version(distribution)}"

    def versus(
        self,
        job: str,
        peer: str,
        *,
        ours: float,
        theirs: float,
        recalls: tuple[float | None, float | None] = (None, None),
        exact: bool = False,
        caveat: str = "",
        at_least: float | None = None,
        method: str = "",
        headline: bool = True,
    ) -> None:
        """Record the seconds that we and another package take for one job.

        The headline table has a row for each ``job``, which is plain text of up to 50 characters.
        Of all peers on a job, in any module, it shows the one that does best against us.
        ``recalls`` are ours and theirs. ``exact`` says that our time is that of the exact search.
        ``caveat`` is a plain sentence without which the ratio would mislead, and follows it
        everywhere. ``headline=False`` keeps a lesser job among the details.
        """
        self._comparisons.append(
            {
                "job": job,
                "peer": peer,
                "ours": float(ours),
                "theirs": float(theirs),
                "recalls": [None if recall is None else float(recall) for recall in recalls],
                "exact": bool(exact),
                "caveat": caveat,
                "method": method,
                "headline": headline,
            }
        )
        source = f"{show(theirs)} / {show(ours)} s"
        if None not in recalls:
            source += f" at recalls of {recalls[1]:.3f} / {recalls[0]:.3f}"
        self._check(f"{job}: speed over {peer}", theirs / ours, "×", at_least, None, source)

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
        manual: bool = True,
    ) -> None:
        """Record a ratio with both raw figures. For a speed-up, the slower time comes first."""
        source = f"{show(numerator)} / {show(denominator)} {unit}".strip()
        result = self._check(label, numerator / denominator, "×", at_least, at_most, source)
        if manual:
            self._measures.append(
                {"label": label, "result": f"{result} ({source})", "method": method}
            )

    def value(
        self,
        label: str,
        value: float,
        *,
        unit: str = "",
        at_least: float | None = None,
        at_most: float | None = None,
        method: str = "",
        manual: bool = True,
    ) -> None:
        """Record a figure that is no ratio: a recall, an error, a size."""
        suffix = unit if unit == "×" else f" {unit}".rstrip()
        result = self._check(label, value, suffix, at_least, at_most, "")
        if manual:
            self._measures.append({"label": label, "result": result, "method": method})

    def text(self, paragraph: str) -> None:
        """Record a paragraph."""
        self._sections.append({"text": " ".join(paragraph.split())})
        self.remark(paragraph)

    @staticmethod
    def remark(paragraph: str) -> None:
        """Say how this run went, in the output alone."""
        print(textwrap.fill(" ".join(paragraph.split()), 96), flush=True)

    def table(
        self,
        title: str,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        *,
        manual: bool = True,
    ) -> None:
        """Record a table."""
        cells = [list(header), *([show(cell) for cell in row] for row in rows)]
        if manual:
            self._sections.append({"table": title, "cells": cells})
        print(f"\n{title}\n{plain_table(cells)}\n", flush=True)

    def figure(self, name: str, figure: Any, caption: str) -> None:
        """Save a matplotlib figure as a small PNG."""
        file_name = f"{self.name}-{name}.png"
        figure.savefig(
            self.folder / file_name, dpi=90, bbox_inches="tight", pil_kwargs={"optimize": True}
        )
        self._sections.append({"figure": file_name, "caption": caption})
        print(f"Saved {self.folder / file_name}", flush=True)

    def write(self) -> None:
        """Write ``NAME.json``, which has all that the manual and the README need."""
        stored = {
            "title": self.title,
            "quick": self.quick,
            "machine": self._machine,
            "comparisons": self._comparisons,
            "measures": self._measures,
            "sections": self._sections,
            "checks": self._checks,
        }
        text = json.dumps(stored, indent=1, ensure_ascii=False)
        (self.folder / f"{self.name}.json").write_text(text + "\n", "utf-8")

    def _check(
        self,
        label: str,
        value: float,
        suffix: str,
        at_least: float | None,
        at_most: float | None,
        source: str,
    ) -> str:
        """Print a figure beside its target, and give the figure as text."""
        bounds = {"≥": at_least, "≤": at_most}
        target = ", ".join(f"{s} {b:g}{suffix}" for s, b in bounds.items() if b is not None)
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        verdict = "" if not target else "met" if met else "missed"
        row = [label, show(value) + suffix, target, verdict, source]
        if target:
            self._checks.append(row)
        print(f"{label}: " + "   ".join(filter(None, row[1:])), flush=True)
        return row[1]


def load(folder: Path) -> dict[str, dict[str, Any]]:
    """Give what each benchmark has stored in a folder, by its name."""
    paths = sorted(folder.glob("*.json"))
    return {path.stem: json.loads(path.read_text("utf-8")) for path in paths}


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
