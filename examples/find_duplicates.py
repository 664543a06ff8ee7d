"""Find the near-duplicates among text files, and print them in clusters.

Each cluster starts with the file to keep. Below it stand its duplicates, each with the exact
share of shingles that the two files have in common. No file is changed.

This is the job of ``sklearn-lsh dedupe FOLDER --linkage greedy``, which can do more.
"""

import argparse
import os
import sys
import sysconfig
from pathlib import Path

import joblib
import numpy as np

from sklearn_lsh import ShingleVectorizer
from sklearn_lsh.cli._terminal import printable, progress_bar, say
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._near_duplicates import find_near_duplicates
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.records._folders import walk
from sklearn_lsh.records._text_files import TextFiles
from sklearn_lsh.text._decoding import Reader

INSTALLED = ("site-packages", "dist-packages")


def skip(reason: Exception | str) -> None:
    """Report a file that is left out; the reason names it."""
    say(f"Skipped: {reason}")


def list_files(paths: list[Path], pattern: str) -> list[str]:
    """Give each file once: one that is reached by two names is not its own duplicate."""
    files: dict[str, str] = {}
    for given in map(str, paths):
        found = (path for path in walk(given, skip, INSTALLED) if Path(path).match(pattern))
        for path in found if os.path.isdir(given) else [given]:
            if os.path.isfile(path):
                files.setdefault(os.path.realpath(path), path)
            else:
                skip(f"{path!r} is not a regular file that can be opened.")
    return list(files.values())


def find(files: list[str], options: argparse.Namespace) -> tuple[Removals, int]:
    """Give the duplicates, and the number of files that could be read."""
    reader, skipped = Reader(True, options.encoding, options.decode_error, None), set()

    def read(path: str) -> str | None:
        try:
            return None if path in skipped else reader.read(path, 0)
        except (OSError, ValueError) as error:
            skipped.add(path)
            return skip(error)

    corpus = Corpus([], [TextFiles(files, read)], joblib.cpu_count(), progress_bar)
    # With greedy linkage each duplicate is similar to the kept file itself, not through a chain.
    settings = Settings(
        options.threshold, linkage="greedy", analyzer=options.analyzer, size=options.size
    )
    return find_near_duplicates(corpus, settings), len(files) - len(skipped)


def print_clusters(files: list[str], found: Removals, n_read: int) -> None:
    order = np.argsort(found.kept, kind="stable")
    clusters = np.split(order, np.unique(found.kept[order], return_index=True)[1])[1:]
    for cluster in clusters:
        print(f"keep   {printable(files[found.kept[cluster[0]]])}")
        for row, similarity in zip(found.rows[cluster], found.similarity[cluster], strict=True):
            # Only equal sets show as 1.000.
            print(f"{min(similarity, 0.999) if similarity < 1 else 1:.3f}  {printable(files[row])}")
        print()
    print(f"Files read: {n_read:,}. Clusters: {len(clusters):,}. Near-duplicates: {len(order):,}.")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="files, or folders to search without their hidden files and installed packages "
        "(default: the source of Python's standard library)",
    )
    add("--threshold", type=float, default=0.8, help="the least similarity (default: 0.8)")
    add("--pattern", help="the files to read in a folder, such as '*.txt' (default: all)")
    add("--encoding", default="utf-8", help="of files with no byte-order mark (default: utf-8)")
    add(
        "--decode-error",
        choices=["strict", "replace"],
        default="strict",
        help="skip a file with undecodable bytes, or replace them (default: strict)",
    )
    add(
        "--analyzer",
        choices=["word", "char"],
        default="word",
        help="choose char for scripts without spaces, such as Chinese (default: word)",
    )
    add("--size", type=int, default=3, help="the words or characters in a shingle (default: 3)")
    return parser


def main() -> None:
    parser = make_parser()
    options = parser.parse_args()
    vectorizer = ShingleVectorizer(
        options.analyzer,
        size=options.size,
        input="filename",
        encoding=options.encoding,
        decode_error=options.decode_error,
    )
    try:
        vectorizer.fit([])
    except ValueError as error:
        parser.error(str(error))
    if not 0 < options.threshold <= 1:
        parser.error(f"--threshold must be above 0 and at most 1; got {options.threshold}.")
    if missing := [str(path) for path in options.paths if not os.path.exists(path)]:
        parser.error(f"no such file or folder: {', '.join(missing)}")

    paths = options.paths or [Path(sysconfig.get_path("stdlib"))]
    pattern = options.pattern or ("*" if options.paths else "*.py")
    files = list_files(paths, pattern)
    found, n_read = find(files, options)
    if not n_read:
        sys.exit(printable(f"There is no readable file in {', '.join(map(str, paths))}."))
    print_clusters(files, found, n_read)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may be in any encoding.
    try:
        main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
