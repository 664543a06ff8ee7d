import pytest

from sklearn_lsh.cli._main import main


@pytest.fixture
def dedupe(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, check its status, and give what it printed."""

    def run(line, *more, status=0):
        try:
            code = main(["dedupe", *line.split(), *more])
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def in_parts(monkeypatch):
    """Make a small corpus go the way of a large one: tables, many batches, files on disk."""
    monkeypatch.setattr("sklearn_lsh._utils.threads.MOST_BYTES", 20_000)
    for name, value in {
        "_near_duplicates._FEW_ROWS": 10,
        "_near_duplicates.MOST_BYTES": 500,
        "_candidates._GROUP_ENTRIES": 5000,
        "_containment._INDEXED_ENTRIES": 200,
        "_report._BLOCK": 7,
        "_spool._IN_MEMORY": 100,
        "_spool._GAP": 300,
        "_spool._WINDOW": 4000,
        "_spool._KEYS": 1000,
    }.items():
        monkeypatch.setattr(f"sklearn_lsh.dedup.streaming.{name}", value)
    for name, value in {
        "_writers._MEMBER": 5000,
        "_writers._SYNC_SECONDS": 0.001,
        "_writers._LARGE_PIECE": 2000,
        **{
            f"{m}.BATCH_BYTES": 9000
            for m in ("_source", "_line_file", "_json_array", "_csv", "_text_files")
        },
    }.items():
        monkeypatch.setattr(f"sklearn_lsh.records.{name}", value)
