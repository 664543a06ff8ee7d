"""The stored results as reST, for the manual. Targets and verdicts are left out."""

import html
import textwrap
from collections.abc import Sequence

from benchmarks import headline

#: Where Sphinx finds the figures, from the root of ``doc/``.
_FIGURES = "/benchmarks"


def overview(results: dict[str, dict]) -> str:
    """Give the table of the strongest peer on each job, its chart and the machine."""
    if not (comparisons := headline.strongest(results)):
        return headline.NO_RESULTS
    cells, notes = headline.table(comparisons, "Strongest peer")
    chart = f".. image:: {_FIGURES}/{headline.CHART}\n   :alt: The table's ratios, as bars"
    machines = dict.fromkeys(result["machine"] for result in results.values())
    return _joined(_table("", cells), _lines(notes), chart, *machines)


def details(result: dict) -> str:
    """Give all that one benchmark has for the manual, with each method once."""
    parts = ["These are the reduced sizes of ``--quick``."] * result["quick"]
    methods: dict[str, str] = {}
    if comparisons := result["comparisons"]:
        cells, notes = headline.table(comparisons, "Peer")
        parts += [_table("", cells), _lines(notes)]
    if measures := result["measures"]:
        rows = [[each["label"], each["result"]] for each in measures]
        parts.append(_table("", [["Measure", "Result"], *rows]))
    for each in comparisons + measures:
        methods.setdefault(each["method"], each.get("label") or f"{each['job']}, {each['peer']}")
    parts.append("\n".join(f"- {label}: {method}" for method, label in methods.items() if method))
    return _joined(*parts, *map(_section, result["sections"]), result["machine"])


def folded(result: dict) -> str:
    """Give the details under their title, closed until the reader opens them."""
    if not (body := details(result)):
        return ""
    opening = f"<details><summary>{html.escape(result['title'])}</summary>"
    return _joined(f".. raw:: html\n\n   {opening}", body, ".. raw:: html\n\n   </details>")


def _section(section: dict) -> str:
    if "table" in section:
        return _table(section["table"], section["cells"])
    if "figure" in section:
        caption = textwrap.indent(section["caption"], "   ")
        return f".. figure:: {_FIGURES}/{section['figure']}\n\n{caption}"
    return section["text"]


def _table(title: str, cells: Sequence[Sequence[str]]) -> str:
    lines = [f".. list-table:: {title}", "   :header-rows: 1", ""]
    for row in cells:
        lines += [f"   {' ' if i else '*'} - {cell}" for i, cell in enumerate(row)]
    return "\n".join(line.rstrip() for line in lines)


def _lines(notes: list[str]) -> str:
    return "\n".join(f"| {note}" for note in notes)


def _joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
