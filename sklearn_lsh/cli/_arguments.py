"""The options. Only the standard library is imported, so help and mistakes are answered at once."""

import argparse
import codecs
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from sklearn_lsh import __version__
from sklearn_lsh.cli._terminal import printable, say

#: The length of a shingle for each analyzer, unless one is given.
_SIZES = {"multilingual": 3, "word": 3, "char": 3, "dna": 21, "protein": 9}

_DEDUPE = """\
Find the near-duplicates in files that need not fit in memory. Every match is
verified exactly, and no input is ever changed. Without --output, the clusters
are printed.
"""
_COMPILE = """\
Compile every kernel for this processor, so that no later run waits for the
compiler. It takes a few minutes, once. For images and servers.
"""
_EXAMPLES = """\
examples:
  sklearn-lsh dedupe articles/
  sklearn-lsh dedupe corpus/*.jsonl.gz --output clean/ --report removed.jsonl
  sklearn-lsh dedupe chats.jsonl --column messages -o clean.jsonl
  sklearn-lsh dedupe alpaca.json --column instruction --column input -o clean.json
  sklearn-lsh dedupe firms.csv --column name --analyzer char --mark -o marked.csv
  sklearn-lsh dedupe train/ --column problem --against test.jsonl \\
      --against-column question --contains -o clean/
"""


class _Once(argparse.Action):
    """Stores a value, and warns if that takes the place of another."""

    def __call__(self, parser: Any, options: Any, value: Any, name: str | None = None) -> None:
        if self.dest in options.given and value != getattr(options, self.dest):
            say(f"Warning: {name} takes one value, so only its last, {value}, counts.")
        options.given |= {self.dest}
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)}\nSee {self.prog} --help.\n")


def _share(text: str) -> float:
    try:
        if 0 < float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0 and at most 1; got {text!r}")


def _integer(low: int, high: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}; got {text}")
        return int(text)

    return integer


def _encoding(text: str) -> str:
    try:
        "".encode(codecs.lookup(text).name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"no text encoding is named {text!r}") from None
    return text


def _path(text: str) -> str:
    if not text:  # As from a variable of the shell that is not set.
        raise argparse.ArgumentTypeError("the name is empty")
    return text


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"{text!r} is no regular expression: {error}") from None


def _add_dedupe(parser: argparse.ArgumentParser) -> None:
    parser.register("action", None, _Once)
    parser.set_defaults(given=frozenset())
    add = parser.add_argument_group("input").add_argument
    add(
        "inputs",
        nargs="+",
        type=_path,
        metavar="INPUT",
        help="JSON Lines, JSON arrays, CSV, TSV, Parquet or Arrow files, plain or compressed, or "
        "folders of them, as from save_to_disk; in a folder of other files, each is a document",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME",
        help="the text; repeat it for several. It may be a list, a chat, or a path such as "
        "meta.body or messages.user (default: 'text', or the only column of text)",
    )
    add(
        "--format",
        choices=["jsonl", "json", "csv", "tsv", "parquet", "arrow", "lines", "text"],
        help="'lines' makes a record of each line, and 'text' one of each file (default: by the "
        "files' content and names)",
    )
    add("--no-header", action="store_true", help="the columns of CSV are named 1, 2 and so on")
    add(
        "--quoting",
        choices=["double", "backslash", "unquoted", "none"],
        help="how CSV escapes a quote; under the last two it is text, and under unquoted a "
        "backslash escapes separators (default: the way that fits the whole file)",
    )
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="of files with no byte-order mark (default: UTF-8)",
    )

    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        type=_path,
        metavar="PATH",
        help="the kept records, unchanged: a file for one input, else a new folder that mirrors "
        "the inputs",
    )
    add(
        "--mark",
        action="store_true",
        help="remove nothing, and add lsh_cluster, lsh_keep, lsh_match and lsh_similarity to each "
        "record; with --against this joins two tables",
    )
    add(
        "--report",
        type=_path,
        metavar="FILE",
        help="JSON Lines: each removed record, the kept one, its match and their similarity",
    )
    add("--id-column", metavar="NAME", help="names the records (default: their file and row)")
    add(
        "--keep",
        choices=["first", "longest"],
        help="which record of a cluster stays (default: first)",
    )

    add = parser.add_argument_group("what is a duplicate").add_argument
    add(
        "--threshold",
        type=_share,
        default=0.8,
        metavar="SHARE",
        help="the least Jaccard similarity of two sets of shingles (default: 0.8)",
    )
    add("--exact", action="store_true", help="only identical text: signs, case and spaces count")
    add(
        "--combine",
        choices=["each", "joined"],
        help="several columns, or the roles of a chat, must each be similar, or are joined into "
        "one set of shingles (default: each)",
    )
    add(
        "--ignore",
        action="append",
        type=_pattern,
        default=[],
        metavar="REGEX",
        help="what does not count, such as markup; the output keeps it. Repeat it for several",
    )
    add(
        "--analyzer",
        choices=list(_SIZES),
        default="multilingual",
        help="what shingles are made of; choose char for names and other short texts (default: "
        "multilingual, which is words, or characters in scripts without spaces)",
    )
    add(
        "--size",
        type=_integer(1, 2**31),
        metavar="N",
        help="the length of a shingle (default: 3; 21 for dna and 9 for protein)",
    )
    add(
        "--linkage",
        choices=["connected", "greedy"],
        help="connected joins records through any chain of matches; greedy removes a record only "
        "for a kept one that is similar itself (default: connected)",
    )
    add(
        "--against",
        nargs="+",
        action="extend",
        type=_path,
        default=[],
        metavar="PATH",
        help="remove what matches a record of these files, which are only read; the inputs are "
        "then not compared with each other",
    )
    add(
        "--against-column",
        action="append",
        default=[],
        metavar="NAME",
        help="the text of those files, paired in order with --column (default: the same names)",
    )
    add(
        "--contains",
        action="store_true",
        help="with --against, remove what has at least --threshold of such a record's shingles",
    )

    add = parser.add_argument_group("running").add_argument
    add(
        "--recall",
        type=_share,
        default=0.99,
        metavar="SHARE",
        help="the least chance of finding each pair; 1 is exact, and slow (default: 0.99)",
    )
    add("--seed", type=_integer(0, 2**32 - 1), default=0, metavar="N", help="(default: 0)")
    add(
        "-j",
        "--jobs",
        type=_integer(-1024, 1024),
        default=-1,
        metavar="N",
        help="the number of threads (default: -1, for all cores)",
    )
    add("-q", "--quiet", action="store_true", help="show no progress and no summary")


def parse_arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Give the checked options, or exit with help or an error."""
    parser = _Parser(prog="sklearn-lsh", description="Similarity search on files.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    dedupe = commands.add_parser(
        "dedupe",
        help="find and remove near-duplicates",
        usage="%(prog)s INPUT [INPUT ...] [options]",
        description=_DEDUPE,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    _add_dedupe(dedupe)
    warm = commands.add_parser("compile", help="compile every kernel now", description=_COMPILE)
    jobs = "the number of processes (default: one for each core, up to 4)"
    warm.add_argument(
        "--jobs", type=_integer(1, 64), default=min(os.cpu_count() or 1, 4), metavar="N", help=jobs
    )
    warm.add_argument("--quiet", action="store_true", help="show no progress")
    options, rest = parser.parse_known_args(arguments)
    options.arguments = list(sys.argv[1:] if arguments is None else arguments)
    if options.command == "compile":
        return warm.error(f"no such option: {' '.join(rest)}") if rest else options
    if unknown := [argument for argument in rest if argument.startswith("-")]:
        dedupe.error(f"no such option: {' '.join(unknown)}")
    options.inputs += rest  # Inputs may stand between options.
    if options.contains and not options.against:
        dedupe.error("--contains needs --against, which names the records to look for")
    if options.against_column and not options.against:
        dedupe.error("--against-column needs --against, which names the files that have it")
    if options.mark and not options.output:
        dedupe.error("--mark needs --output, where the marked records go")
    if options.contains and options.combine == "each":
        dedupe.error("--contains joins the columns, so --combine each cannot apply")
    similar = sorted(options.given & {"threshold", "analyzer", "size", "recall"})
    if options.exact and (similar := similar + ["contains"] * options.contains):
        dedupe.error(f"--exact compares whole texts, so --{similar[0]} cannot apply")
    if options.against and (options.keep == "longest" or options.linkage):
        option = "--linkage" if options.linkage else "--keep"
        dedupe.error(f"{option} is about clusters among the inputs, and --against forms none")
    if options.jobs == 0:
        dedupe.error("argument --jobs: must be a number of threads, or -1 for all cores; got 0")
    options.keep, options.linkage = options.keep or "first", options.linkage or "connected"
    options.size = options.size or _SIZES[options.analyzer]
    if options.analyzer == "dna" and options.size > 32:
        dedupe.error(f"argument --size: must be at most 32 for dna; got {options.size}")
    return options
