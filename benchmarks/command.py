"""The command, as a whole process"""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import corpora
from benchmarks.harness import CPU_TIME_VARIABLE, Report

#: Names the Python that has Daft, if this one does not.
DAFT_VARIABLE = "DAFT_PYTHON"
PARSE = "import json, sys\nfor line in open(sys.argv[1], 'rb'): json.loads(line)"
#: A child's peak memory starts at its parent's, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, used.ru_utime, used.ru_stime, peak / 1e6)
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    printed: str
    wall: float
    system_share: float


def measured(*command: object, on_one_core: bool = True) -> Usage:
    if on_one_core and shutil.which("taskset"):
        command = "taskset", "-c", min(os.sched_getaffinity(0)), *command
    line = [sys.executable, "-c", MEASURE, *map(str, command)]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # An installed package has it.
    ended = subprocess.run(line, capture_output=True, text=True, env=environment)
    if ended.returncode:
        raise RuntimeError(ended.stderr[-2000:])
    *printed, last = ended.stdout.splitlines()
    wall, user, system, peak = map(float, last.split())
    seconds = user + system if os.environ.get(CPU_TIME_VARIABLE) else wall
    return Usage(seconds, peak, "\n".join(printed), wall, system / (user + system))


def dedupe(source: Path, folder: Path, *options: object, jobs: int = 1) -> Usage:
    kept = folder / f"kept{source.suffix}"
    arguments = ["dedupe", source, "--output", kept, "--jobs", jobs, *options]
    usage = measured(sys.executable, "-m", "sklearn_lsh", *arguments, on_one_core=jobs == 1)
    kept.unlink()
    return usage


def count(name: str, usage: Usage) -> int:
    return int(re.search(rf"{name}: ([\d,]+)", usage.printed)[1].replace(",", ""))


def passages_of(source: Path, n_records: int, n_passages: int) -> Iterator[dict]:
    """Cut 30 words from random places in random records, which each passage names."""
    rng = np.random.default_rng(0)
    is_chosen, cut = rng.random(n_records) < 1.5 * n_passages / n_records, []
    with source.open("rb") as lines:
        for row, line in itertools.compress(enumerate(lines, 1), is_chosen):
            text = json.loads(line)["text"]
            window = text[rng.integers(max(len(text) - 1000, 1)) :][:1000]
            if len(words := list(re.finditer(r"\w+", window))) >= 32:
                cut.append({"row": row, "text": window[words[1].start() : words[30].end()]})
    return (cut[at] for at in rng.permutation(len(cut))[:n_passages])


def against_daft(report: Report, source: Path, ours: Usage, folder: Path) -> None:
    python = os.environ.get(DAFT_VARIABLE, sys.executable)
    script, kept = Path(__file__).with_name("_daft.py"), folder / "peer.jsonl"
    peer = measured(python, script, source, kept, 5, 12)
    kept.unlink()
    version, n_removed = peer.printed.split()[-2:]
    report.versus(
        f"Deduplicate {source.stat().st_size / 1e6:,.0f} MB of JSON Lines",
        "Daft",
        ours=ours.seconds,
        theirs=peer.seconds,
        at_least=3,
        method=f"The Linux source, as whole processes on one core. Daft {version} runs "
        "``normalize`` and ``minhash`` of 3-grams with 12 bands of 5, which reach recall 0.99, and "
        "NumPy does the banding. It verifies no pair, so it removes "
        f"{int(n_removed):,} records, and it peaks at {peer.megabytes:,.0f} MB.",
    )


def report_memory(report: Report, name: str, usage: Usage, method: str = "") -> None:
    limit = 600 + 300 * count("Records", usage) / 1e6
    report.value(f"Peak memory, {name}", usage.megabytes, unit="MB", at_most=limit, method=method)


def linux(report: Report, folder: Path) -> None:
    source = corpora.linux_source()
    small = corpora.part_of(source, 100, folder / "small.jsonl")
    if report.quick:
        source = corpora.part_of(source, 20, folder / "linux.jsonl")
    dedupe(small, folder)  # This compiles.
    parsing = measured(sys.executable, "-c", PARSE, source)
    one, two = (dedupe(source, folder, jobs=jobs) for jobs in (1, 2))
    report.ratio(
        "Time over that of parsing the lines in Python",
        one.seconds,
        parsing.seconds,
        at_most=6,
        method=f"The Linux 6.1 source as JSON Lines ({source.stat().st_size / 1e6:,.0f} MB, "
        f"{count('Records', one):,} records, of which {count('Removed', one):,} are removed), "
        "on one thread with the default options. Each time is of a whole process with compiled "
        "kernels, until the kept records are on the disk. The loop only calls ``json.loads``.",
    )
    against_daft(report, source, one, folder)
    report.value("Share of the processor's time that is in the system", one.system_share)
    report.ratio(
        "Speed of two threads over one",
        one.wall,
        two.wall,
        at_least=1.6,
        method="Starting Python and bringing the output to the disk take as long on both.",
    )
    report_memory(report, "Linux", two, "On two threads.")

    passages = list(passages_of(source, count("Records", one), report.size(10_000, quick=500)))
    sought = corpora.write_records(folder / "passages.jsonl", passages)
    options = "--against", sought, "--contains", "--report", folder / "removed.jsonl"
    dedupe(small, folder, *options)  # This compiles.
    contains = dedupe(source, folder, *options)
    with (folder / "removed.jsonl").open() as lines:
        found = {
            each["removed"]["row"] for each in map(json.loads, lines) if each["similarity"] == 1
        }
    report.ratio(
        "Time of ``--contains`` over that of plain deduplication",
        contains.seconds,
        one.seconds,
        at_most=2,
        method=f"{len(passages):,} passages of 30 words, each from another file, on one thread.",
    )
    report.value(
        "Share of passages found", np.mean([p["row"] in found for p in passages]), at_least=1
    )


def generated(report: Report, folder: Path) -> None:
    n = report.size(5_000_000, quick=500_000)
    few, many = corpora.generated(n // 10), folder / "many.jsonl"
    with many.open("wb") as file:  # Every word starts with "w".
        content = few.read_bytes()
        file.writelines(content.translate(bytes.maketrans(b"w", bytes([c]))) for c in b"ghijklmnop")
    small, large = (dedupe(source, folder, jobs=2) for source in (few, many))
    many.unlink()
    report.ratio(
        f"Time for {n:,} documents over that for {n // 10:,}",
        large.seconds,
        small.seconds,
        at_most=12,
        method="On two threads. A document has 100 words from a Zipf distribution, and every tenth "
        "is the one before it with one word changed. The larger file repeats the smaller in ten "
        "vocabularies.",
    )
    report.value(
        "Share of those copies removed", count("Removed", large) / (n // 10), at_least=0.99
    )
    report_memory(report, f"{n:,} documents", large)

    words = np.random.default_rng(0).integers(2**20, size=report.size(9 * 10**6, quick=10**6))
    text = " ".join(map(hex, words.tolist())).replace("0x", "w")
    records = ({"text": f"{text} é{number}"} for number in range(3))
    long = dedupe(corpora.write_records(folder / "long.jsonl", records), folder, jobs=2)
    report_memory(report, f"three near copies of {len(text) / 1e6:.0f} MB each", long)


def other_records(report: Report, folder: Path) -> None:
    source = corpora.generated(n := report.size(500_000, quick=50_000))

    texts = [line[len('{"text": "') : -len('"}')] for line in source.read_text().splitlines()]
    turns = {"system": "You are a helpful assistant.", "user": "%s", "assistant": "%s"}
    chat = json.dumps({"messages": [{"role": role, "content": own} for role, own in turns.items()]})
    chats, array = folder / "chats.jsonl", folder / "array.json"
    with chats.open("w") as file:
        cuts = ((text, text.index(" ", len(text) // 2)) for text in texts)
        file.writelines(chat % (text[:cut], text[cut:]) + "\n" for text, cut in cuts)
    objects = ",\n".join(f'  {{\n    "text": "{text}"\n  }}' for text in texts)
    array.write_text(f"[\n{objects}\n]")
    dedupe(corpora.part_of(chats, 50, folder / "small.jsonl"), folder)  # This compiles.
    plain = dedupe(source, folder)
    for name, path in (("chats", chats), ("one JSON array", array)):
        usage = dedupe(path, folder)
        report.ratio(
            f"Bytes a second of {name} over those of plain JSON Lines",
            plain.seconds / source.stat().st_size,
            usage.seconds / path.stat().st_size,
            at_least=1 / 3,
            method=f"{n:,} of the generated documents, on one thread. A chat has a system prompt, "
            "and half of a document for each of two roles." * (path == chats),
        )
        report_memory(report, name, usage)
    exact = dedupe(source, folder, "--exact")
    report.ratio("Speed of ``--exact`` over the default", plain.seconds, exact.seconds, at_least=1)


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder:
        linux(report, Path(folder))
        other_records(report, Path(folder))
        generated(report, Path(folder))
