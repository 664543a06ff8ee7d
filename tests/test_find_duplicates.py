"""The example script for a folder of documents."""

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "examples" / "find_duplicates.py"
TEXT = " ".join(f"café{number}" for number in range(42))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT.name, *arguments])
        runpy.run_path(str(SCRIPT))["main"]()
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    for folder in ("more", ".git"):
        Path(folder).mkdir()
    Path("a.txt").write_text(TEXT, "utf-8")
    Path("more/b.md").write_text(TEXT.rpartition(" ")[0], "utf-16")
    Path("legacy.txt").write_text(TEXT, "cp1252")
    Path("other.txt").write_text("Nothing like the rest", "utf-8")
    Path(".git/hidden.txt").write_text(TEXT, "utf-8")
    Path("empty.txt").touch()
    return run


def test_clusters_are_printed_and_unreadable_files_named(run):
    out, err = run(".", "a.txt")
    assert out.splitlines() == [
        "keep   a.txt",
        f"0.975  {Path('more/b.md')}",
        "",
        "Files read: 4. Clusters: 1. Near-duplicates: 1.",
    ]
    assert "Skipped: The file 'legacy.txt' is not valid utf-8" in err
    assert "Reading: 100%" in err


def test_options_choose_the_files_the_encoding_and_the_threshold(run):
    assert "Files read: 3. Clusters: 0." in run(".", "--pattern", "*.txt").out
    assert "Files read: 4. Clusters: 0." in run(".", "--threshold", "0.99").out
    assert "0.975" in run("legacy.txt", "more", "--encoding", "cp1252").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "no such file or folder: nowhere"),
        ([".", "--threshold", "80"], "at most 1"),
        ([".", "--encoding", "runes"], "'runes'"),
        (["legacy.txt"], "no readable file"),
    ],
)
def test_a_mistake_ends_with_its_cause(run, capsys, arguments, cause):
    with pytest.raises(SystemExit) as stop:
        run(*arguments)
    assert stop.value.code
    assert cause in capsys.readouterr().err + str(stop.value)
