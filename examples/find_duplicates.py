"""Find the near-duplicates among text files, and print them in clusters.

Each cluster starts with the file to keep. Below it stand its duplicates, each with the exact
share of shingles that the two files have in common. No file is changed.
"""

import argparse
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from tqdm import tqdm

from sklearn_lsh import Deduplicator, ShingleVectorizer
from sklearn_lsh.metrics import pairwise_distances

FILES_AT_A_TIME = 64
INSTALLED = ("site-packages", "dist-packages")


def skip(reason: Exception | str) -> None:
    """Report a file that is left out; the reason names it."""
    tqdm.write(f"Skipped: {reason}", file=sys.stderr)


def walk(folder: Path, pattern: str) -> Iterator[Path]:
    """List the files under a folder, except hidden ones and installed packages."""
    for parent, folders, names in os.walk(folder, onerror=skip):
        folders[:] = sorted(f for f in folders if f[0] != "." and f not in INSTALLED)
        paths = (Path(parent, name) for name in sorted(names) if name[0] != ".")
        yield from (path for path in paths if path.match(pattern))


def list_files(paths: list[Path], pattern: str) -> list[Path]:
    """Give each file once: one that is reached by two names is not its own duplicate."""
    files: dict[str, Path] = {}
    for given in paths:
        for path in walk(given, pattern) if given.is_dir() else [given]:
            if os.path.isfile(path):
                files.setdefault(os.path.realpath(path), path)
            else:
                skip(f"{str(path)!r} is not a regular file that can be opened.")
    return list(files.values())


def shingle(vectorizer: ShingleVectorizer, files: list[Path]) -> Iterator[tuple]:
    """Give groups of files with their sets, leaving out any that cannot be read."""
    try:
        yield files, vectorizer.transform(files)
    except (OSError, ValueError) as error:
        if len(files) == 1:
            skip(error)
        else:
            for file in files:
                yield from shingle(vectorizer, [file])


def read(vectorizer: ShingleVectorizer, files: list[Path]) -> tuple[list[Path], sparse.csr_matrix]:
    readable, parts = [], [vectorizer.transform([])]
    with tqdm(total=len(files), desc="Reading", unit="file") as bar:
        for first in range(0, len(files), FILES_AT_A_TIME):
            batch = files[first : first + FILES_AT_A_TIME]
            for group, sets in shingle(vectorizer, batch):
                readable += group
                parts.append(sets)
            bar.update(len(batch))
    return readable, sparse.vstack(parts, format="csr")


def print_clusters(files: list[Path], sets: sparse.csr_matrix, labels: np.ndarray) -> None:
    sizes = np.bincount(labels)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
    for kept, *others in (rows for rows in members if len(rows) > 1):
        print(f"keep   {files[kept]}")
        distances = pairwise_distances(sets[kept], sets[others])[0]
        for row, distance in zip(others, distances, strict=True):
            # Only equal sets show as 1.000.
            print(f"{min(1 - distance, 0.999) if distance else 1:.3f}  {files[row]}")
        print()
    print(
        f"Files read: {len(files):,}. Clusters: {(sizes > 1).sum():,}. "
        f"Near-duplicates: {len(files) - len(sizes):,}."
    )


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
    files, sets = read(vectorizer, list_files(paths, pattern))
    if not files:
        sys.exit(f"There is no readable file in {', '.join(map(str, paths))}.")
    # With greedy linkage each duplicate is similar to the kept file itself, not through a chain.
    found = Deduplicator(
        options.threshold, linkage="greedy", random_state=0, n_jobs=-1, verbose=True
    ).fit(sets)
    print_clusters(files, sets, found.labels_)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may be in any encoding.
    try:
        main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
