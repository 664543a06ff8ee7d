"""Show the results that ``python -m benchmarks`` has stored in ``doc/benchmarks/``."""

import sys
from pathlib import Path
from typing import ClassVar

from sphinx.util.docutils import SphinxDirective

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks import headline, pages, report


class _Results(SphinxDirective):
    def run(self):
        self.env.note_reread()  # A run may have changed the results.
        text = self.text(report.load(Path(self.env.srcdir, "benchmarks")))
        self.state_machine.insert_input([*text.splitlines(), ""], "benchmarks")
        return []


class Overview(_Results):
    """The strongest peer on each job."""

    def text(self, results):
        return pages.overview(results)


class Details(_Results):
    """Every benchmark but those that ``:omit:`` names, folded."""

    option_spec: ClassVar = {"omit": str.split}

    def text(self, results):
        names = [n for n in headline.in_order(results) if n not in self.options.get("omit", ())]
        return "\n\n".join(pages.folded(results[name]) for name in names) or headline.NO_RESULTS


class One(_Results):
    """The benchmark that the argument names."""

    required_arguments = 1

    def text(self, results):
        name = self.arguments[0]
        return pages.details(results[name]) if name in results else headline.NO_RESULTS


def setup(app):
    app.add_directive("benchmark-overview", Overview)
    app.add_directive("benchmark-details", Details)
    app.add_directive("benchmark", One)
    return {"parallel_read_safe": True}
