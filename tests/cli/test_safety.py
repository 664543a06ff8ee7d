"""Inputs stay as they are, output is whole or absent, and the terminal gets only text."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_lsh
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.records._arrow_file import ArrowFile
from sklearn_lsh.records._line_file import LineFile
from tests.cli.files import LONG, SHORTER, A, B, chains, read_lines, save, tree, write

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes, signals and odd names")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("in/a.jsonl -o in/../in/a.jsonl", 1, "is an input"),
        ("in/a.jsonl -o in", 1, "is an input"),
        ("in --report in/b.jsonl", 1, "is an input"),
        ("in/a.jsonl --against in/b.jsonl -o in/b.jsonl", 1, "is an input"),
        ("in/a.jsonl --against in", 1, "match itself"),
        ("in -o in", 1, "not an empty folder"),
        ("in -o out.jsonl", 1, "a folder that mirrors"),
        ("in -o out --report out/a.jsonl", 1, "in the way"),
        ("in/a.jsonl -o out.jsonl --report out.jsonl", 1, "both name"),
        ("in/a.jsonl -o out.csv", 1, "stay in the format"),
        ("in/a.jsonl -o no/out.jsonl", 1, "there is no folder"),
        ("in --column body", 1, "Its columns are 'id', 'text'"),
        ("in --id-column key", 1, "no column 'key'"),
        ("nowhere", 1, "no file or folder nowhere"),
        ("-", 1, "read more than once"),
        ("in --threshold nan", 2, "at most 1"),
        ("in --contains", 2, "needs --against"),
        ("in --jobs 0", 2, "number of threads"),
        ("in --encoding runes", 2, "'runes'"),
        ("in --treshold 1", 2, "no such option: --treshold"),
    ],
)
def test_a_mistake_changes_nothing(dedupe, line, status, cause):
    write("in/a.jsonl", [LONG, SHORTER])
    write("in/b.jsonl", [LONG])
    before = tree()
    assert cause in dedupe(line, status=status).err
    assert tree() == before


@posix
def test_other_names_of_an_input_are_that_input(dedupe):
    write("a.jsonl", [LONG])
    os.symlink("a.jsonl", "soft.jsonl")
    os.link("a.jsonl", "hard.jsonl")
    os.mkfifo("pipe.jsonl")
    assert "Records: 1." in dedupe("a.jsonl ./a.jsonl soft.jsonl").out
    assert "is an input" in dedupe("a.jsonl -o soft.jsonl", status=1).err
    assert "is an input" in dedupe("a.jsonl -o hard.jsonl", status=1).err
    assert "is a pipe" in dedupe("pipe.jsonl", status=1).err


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


def ctrl_c():
    # A test run that a shell has put in the background starts with this signal ignored.
    before = signal.getsignal(signal.SIGINT)
    if before == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("line", ["in -o out", "in/b.jsonl -o old.jsonl"])
@pytest.mark.parametrize(
    ("mishap", "status", "message"),
    [
        (full_disk, 1, ": No space left on device."),
        (ctrl_c, 130, "Stopped."),
        (lambda: signal.raise_signal(signal.SIGTERM), 143, "Stopped."),
    ],
)
def test_output_is_whole_or_absent(dedupe, monkeypatch, line, mishap, status, message):
    def copy(self, keep, write):
        yield from original(self, keep, write)
        if self.path.endswith("b.jsonl"):
            shown = {name: content for name, content in tree().items() if name[0] != "."}
            assert shown == before  # This is what a kill would leave.
            mishap()

    for name in ("in/a.jsonl", "in/b.jsonl", "old.jsonl"):
        write(name, [LONG, SHORTER])
    before, original = tree(), LineFile.copy
    monkeypatch.setattr(LineFile, "copy", copy)
    assert message in dedupe(f"{line} --report r.jsonl", status=status).err
    assert tree() == before


@pytest.mark.parametrize("step", ["fetch", "rows_of_inputs"])
@pytest.mark.parametrize("texts", [chains()[:9], chains()[::-1], [*chains(), "more"]])
def test_an_input_that_changes_between_passes_is_refused(
    dedupe, in_parts, monkeypatch, step, texts
):
    def changing(*arguments):
        write("a.jsonl", texts)
        return original(*arguments)

    write("a.jsonl", chains())
    original = getattr(Corpus, step)
    monkeypatch.setattr(Corpus, step, changing)
    assert "a.jsonl changed while" in dedupe("a.jsonl -o b.jsonl", status=1).err
    assert os.listdir() == ["a.jsonl"]


def test_an_empty_folder_is_filled_even_if_it_is_the_current_one(dedupe, monkeypatch):
    write("in/a.jsonl", [LONG, SHORTER])
    Path("out").mkdir()
    monkeypatch.chdir("out")
    dedupe("../in -o .")
    assert os.listdir() == ["a.jsonl"]


@posix
def test_control_characters_are_shown_as_text(dedupe):
    odd = "\x1b[2J\x07\x9b\u202e"
    write(f"in/{odd}\n.jsonl", [odd + LONG, odd + SHORTER])
    printed = [*dedupe("in --report r.jsonl -q"), *dedupe("in --id-column text -q")]
    printed += [*dedupe("in --column", odd, status=1), *dedupe("in", f"--{odd}", status=2)]
    assert printed[0].startswith(r"keep   in/\x1b[2J\x07\x9b\u202e\n.jsonl:1  \x1b[2J")
    assert "".join([*printed, Path("r.jsonl").read_text()]).replace("\n", "").isprintable()
    assert read_lines("r.jsonl")[0]["kept"]["file"] == f"in/{odd}\n.jsonl"


@pytest.mark.parametrize(
    ("arguments", "status", "unused"),
    [(["--help"], 0, "numpy"), (["a", "--size", "0"], 2, "numpy"), (["nowhere"], 1, "numba")],
)
def test_help_and_mistakes_do_not_wait_for_the_engine(arguments, status, unused):
    command = [sys.executable, "-X", "importtime", "-m", "sklearn_lsh", "dedupe", *arguments]
    folder = Path(sklearn_lsh.__file__).parents[1]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert ended.returncode == status
    assert "argparse" in imported
    assert not imported & {unused, "sklearn", "scipy"}


def test_what_sklearn_imports_just_in_case_waits_until_it_is_used():
    script = """
import sys
from sklearn_lsh.cli import _process
_process.import_sklearn()
assert "sklearn.base" in sys.modules and "scipy.stats" not in sys.modules
assert not any(isinstance(module, _process._Deferred) for module in sys.modules.values())
sys.modules["colorsys"] = deferred = _process._Deferred("colorsys")
from colorsys import rgb_to_hsv
assert deferred.rgb_to_hsv is rgb_to_hsv is sys.modules["colorsys"].rgb_to_hsv
assert sys.modules["colorsys"] is not deferred
"""
    folder = Path(sklearn_lsh.__file__).parents[1]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=folder)


@posix
@pytest.mark.parametrize("given", ["in/a.jsonl", "in --format text"])
@pytest.mark.parametrize(
    "touch",
    [
        lambda path: os.chmod(path, 0o444),
        lambda path: os.chmod(path, os.stat(path).st_mode),
        lambda path: os.link(path, "backup"),
    ],
)
def test_a_change_that_leaves_the_content_alone_is_none(dedupe, monkeypatch, given, touch):
    def touching(self):
        touch("in/a.jsonl")
        return original(self)

    write("in/a.jsonl", [LONG, SHORTER])
    original = Corpus.rows_of_inputs
    monkeypatch.setattr(Corpus, "rows_of_inputs", touching)
    dedupe(f"{given} -o out/")
    assert os.listdir("out") == ["a.jsonl"]


def test_an_edit_that_keeps_the_size_and_the_time_is_refused(dedupe, monkeypatch):
    def editing(self):
        before = os.stat("a.jsonl")
        write("a.jsonl", [LONG, SHORTER[::-1]])
        os.utime("a.jsonl", ns=(before.st_atime_ns, before.st_mtime_ns))
        return original(self)

    write("a.jsonl", [LONG, SHORTER])
    original = Corpus.rows_of_inputs
    monkeypatch.setattr(Corpus, "rows_of_inputs", editing)
    assert "a.jsonl changed while" in dedupe("a.jsonl -o b.jsonl", status=1).err


@pytest.mark.parametrize("suffix", [".jsonl", ".json", ".csv", ".parquet", ".arrow"])
def test_an_output_that_lacks_a_record_is_not_kept(dedupe, monkeypatch, suffix):
    def losing(self, keep, write):
        return original(self, keep & [True, True, False], write)

    save(f"a{suffix}", [{"text": text} for text in (A, A, B)])
    kind = ArrowFile if suffix in (".parquet", ".arrow") else LineFile
    original = kind.copy
    monkeypatch.setattr(kind, "copy", losing)
    assert "should have 2 records, but 1" in dedupe(f"a{suffix} -o b{suffix}", status=1).err
    assert os.listdir() == [f"a{suffix}"]


@pytest.mark.parametrize(
    "line", ["in/a.jsonl -o out/a.jsonl", "in -o out", "in --report out/a.jsonl"]
)
def test_an_output_that_is_mounted_is_written(dedupe, monkeypatch, line):
    def refusing(move):
        def call(*paths, **more):
            if mount in (Path(path).resolve() for path in paths):
                raise OSError(errno.EBUSY, "Device or resource busy")
            return move(*paths, **more)

        return call

    write("in/a.jsonl", [LONG, SHORTER])
    Path("out").mkdir()
    mount = Path(line.split()[-1]).resolve()
    if mount.suffix:
        mount.touch()
    for name in ("replace", "rename", "rmdir"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    dedupe(line)
    monkeypatch.undo()
    assert os.listdir(mount.parent if mount.suffix else mount) == ["a.jsonl"]
    assert len(read_lines(mount if mount.suffix else mount / "a.jsonl")) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("limit", ["-v 100000", "-v 400000", "-d 60000"])
def test_a_limit_on_memory_that_is_too_low_gets_one_line(tmp_path, limit):
    write(tmp_path / "a.jsonl", [LONG, SHORTER])
    command = ["bash", "-c", f'ulimit {limit}; "$@"', "-", sys.executable, "-m", "sklearn_lsh"]
    folder = Path(sklearn_lsh.__file__).parents[1]
    command += ["dedupe", tmp_path / "a.jsonl", "-q"]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=folder, timeout=100)
    assert ended.returncode == 1
    assert ended.stderr.count("\n") == 1
    assert "not enough memory: the limit is" in ended.stderr
