"""Include whatever ``python -m benchmarks`` has written to ``doc/benchmarks/``."""

from pathlib import Path

from sphinx.util.docutils import SphinxDirective


class BenchmarkResults(SphinxDirective):
    """Its content names the fragments that come first. The others follow by name."""

    has_content = True

    def run(self):
        self.env.note_reread()  # A run may have added a fragment.
        found = {path.stem: path for path in Path(self.env.srcdir, "benchmarks").glob("*.rst")}
        first = [name for name in " ".join(self.content).split() if name in found]
        names = first + sorted(found.keys() - first)
        text = "\n\n".join(found[name].read_text("utf-8") for name in names)
        lines = (text or "No results have been written yet.").splitlines()
        self.state_machine.insert_input([*lines, ""], "benchmarks")
        return []


def setup(app):
    app.add_directive("benchmark-results", BenchmarkResults)
    return {"parallel_read_safe": True}
