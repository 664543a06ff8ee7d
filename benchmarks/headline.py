"""The headline ratios, as the README's table and as a chart, from the stored results.

``python -m benchmarks.headline`` writes both again, and runs no benchmark.
"""

import re
from pathlib import Path
from typing import Any

from benchmarks.report import load

ROOT = Path(__file__).resolve().parent.parent
RESULTS, README, CHART = ROOT / "doc" / "benchmarks", ROOT / "README.md", "headline.png"
#: Times that differ by less than this factor are level.
NOISE = 1.2
NO_RESULTS = "No results have been written yet."
#: The jobs of these benchmarks come first: duplicates, then neighbours. Sketches come last.
_FIRST = ("duplicates", "command", "names", "containment", "molecule_graph")
_LAST = ("long_sketches", "genomes", "storage")
_TABLE = re.compile(r"(?<=<!-- results -->\n).*?(?=<!-- /results -->)", re.S)

Comparison = dict[str, Any]


def speed(comparison: Comparison) -> float:
    return comparison["theirs"] / comparison["ours"]


def in_order(results: dict[str, dict]) -> list[str]:
    names = [*_FIRST, *sorted(results.keys() - {*_FIRST, *_LAST}), *_LAST]
    return [name for name in names if name in results]


def strongest(results: dict[str, dict]) -> list[Comparison]:
    """Give, for each headline job, the comparison that is least in our favour."""
    jobs: dict[str, list[Comparison]] = {}
    for name in in_order(results):
        for comparison in results[name]["comparisons"]:
            if comparison["headline"]:
                jobs.setdefault(comparison["job"], []).append(comparison)
    return [min(comparisons, key=speed) for comparisons in jobs.values()]


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 9.95 else f"{number:.1f}"


def in_words(ratio: float) -> str:
    if ratio > NOISE:
        return f"{_rounded(ratio)}× faster"
    return f"{_rounded(1 / ratio)}× slower" if ratio < 1 / NOISE else "level"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{_rounded(seconds / size)}\xa0{unit}"
    return f"{_rounded(seconds * 1e6)}\xa0µs"


def table(comparisons: list[Comparison], peer: str) -> tuple[list[list[str]], list[str]]:
    """Give the cells of a table, in plain text, and the notes that go under it."""
    cells = [["Job", "Our time", "Our recall", peer, "Its time", "Its recall", "We are"]]
    notes, marks = [], _marks(comparisons)
    for each in comparisons:
        recalls = ["" if recall is None else f"{recall:.3f}" for recall in each["recalls"]]
        ours = [duration(each["ours"]), "exact" if each["exact"] else recalls[0]]
        theirs = [each["peer"], duration(each["theirs"]), recalls[1]]
        verdict = in_words(speed(each)).replace(" ", "\xa0") + marks.get(each["caveat"], "")
        cells.append([each["job"], *ours, *theirs, verdict])
    if any(each["exact"] for each in comparisons):
        notes.append('"exact" marks a time of our exact search, which misses nothing.')
    return cells, notes + [f"{mark} {caveat}" for caveat, mark in marks.items()]


def _marks(comparisons: list[Comparison]) -> dict[str, str]:
    caveats = dict.fromkeys(each["caveat"] for each in comparisons if each["caveat"])
    raised = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
    return {caveat: str(number).translate(raised) for number, caveat in enumerate(caveats, 1)}


def markdown(results: dict[str, dict]) -> str:
    if not (comparisons := strongest(results)):
        return NO_RESULTS + "\n"
    cells, notes = table(comparisons, "Strongest peer")
    cells.insert(1, ["---", "--:", "--:", "---", "--:", "--:", "---"])
    chart = f"![Our speed over the strongest peer's, for each job](doc/benchmarks/{CHART})"
    rows = "\n".join(f"| {' | '.join(row)} |" for row in cells)
    return "\n\n".join(filter(None, [chart, rows, "<br>\n".join(notes)])) + "\n"


def with_results(readme: str, results: dict[str, dict]) -> str:
    """Put the chart and the table between ``<!-- results -->`` and ``<!-- /results -->``."""
    text, n_places = _TABLE.subn(lambda _: f"\n{markdown(results)}\n", readme)
    if n_places != 1:
        raise ValueError("The README needs the lines <!-- results --> and <!-- /results -->, once.")
    return text


def chart(comparisons: list[Comparison]) -> Any:
    """Draw a bar from 1 to each ratio, on a logarithmic axis."""
    from matplotlib.figure import Figure

    marks, comparisons = _marks(comparisons), sorted(comparisons, key=speed)
    ratios = [speed(each) for each in comparisons]
    figure = Figure((9, 0.9 + 0.33 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(1 / NOISE, NOISE, color="0.92", linewidth=0)
    for row, (each, ratio) in enumerate(zip(comparisons, ratios, strict=True)):
        colour = "#1f6fb2" if ratio > NOISE else "#d9730d" if ratio < 1 / NOISE else "0.45"
        axes.barh(row, ratio - 1, 0.62, left=1, color=colour, zorder=2)
        words = in_words(ratio)
        label = f"{words} {'with' if words == 'level' else 'than'} {each['peer']}"
        label += marks.get(each["caveat"], "")
        place = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(label, (max(ratio, NOISE), row), fontsize=9, **place)
    low, high = min(ratios[0] / 1.3, 0.7), max(ratios[-1], 2)
    axes.set(xscale="log", xlim=(low, high * (high / low) ** 0.6), ylim=(-0.6, len(ratios) - 0.4))
    ticks = [t for t in (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000) if low <= t < 3 * high]
    axes.set_xticks(ticks, [f"{tick:g}×" for tick in ticks])
    axes.set_yticks(range(len(ratios)), [each["job"] for each in comparisons], fontsize=9)
    axes.set_xlabel("The strongest peer's time over ours (log scale)")
    axes.minorticks_off()
    axes.tick_params(axis="y", length=0)
    axes.axvline(1, color="0.3", linewidth=0.8, zorder=3)
    axes.spines[["top", "right", "left"]].set_visible(False)
    return figure


def publish(folder: Path = RESULTS) -> None:
    """Write the chart of a folder's results, and the README's table if they are the manual's."""
    results = load(folder)
    if comparisons := strongest(results):
        chart(comparisons).savefig(folder / CHART, dpi=130, pil_kwargs={"optimize": True})
    else:
        (folder / CHART).unlink(missing_ok=True)
    if folder == RESULTS:
        README.write_text(with_results(README.read_text("utf-8"), results), "utf-8")


if __name__ == "__main__":
    publish()
