"""Corpora as JSON Lines files, made once and kept in the data folder."""

import json
import os
import tarfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from benchmarks import datasets

LINUX = Path("/usr/src/linux-source-6.1.tar.xz")


def write_records(path: Path, records: Iterable[dict]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(record, ensure_ascii=False) + "\n" for record in records)
    return path


def _kept(name: str, records: Callable[[], Iterable[dict]]) -> Path:
    path = datasets.locate() / "derived" / name
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        write_records(path.with_stem(f"partial-{os.getpid()}"), records()).replace(path)
    return path


def linux_source() -> Path:
    """Give the files of Debian's linux-source-6.1, one to a line."""

    def records() -> Iterator[dict]:
        with tarfile.open(LINUX, "r|xz") as archive:
            for member in archive:
                if member.isfile():
                    text = archive.extractfile(member).read().decode(errors="replace")
                    yield {"id": member.name.partition("/")[2], "text": text}

    return _kept("linux-source.jsonl", records)


def generated(n_documents: int) -> Path:
    """Give documents of 100 words; every tenth is the one before with one word changed."""

    def records() -> Iterator[dict]:
        for first in range(0, n_documents, 100_000):
            texts = datasets.generated_documents(min(100_000, n_documents - first), seed=first)
            yield from ({"text": text} for text in texts)

    return _kept(f"generated-{n_documents}.jsonl", records)


def part_of(source: Path, step: int, path: Path) -> Path:
    """Copy one run of 50 lines in every ``step``. Runs keep neighbours, which are often alike."""
    with source.open("rb") as lines, path.open("wb") as out:
        out.writelines(line for number, line in enumerate(lines) if number // 50 % step == 0)
    return path
