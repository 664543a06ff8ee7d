"""Text in other scripts, and from Arrow"""

import gzip
import string
import unicodedata
from functools import partial

import numpy as np
import pyarrow as pa

from benchmarks import datasets
from benchmarks.harness import Report, in_turns
from sklearn_lsh import Deduplicator, ShingleVectorizer

_CYRILLIC = "абцдефгхийклмнопярстувшжыз"
_TO_CYRILLIC = str.maketrans(string.ascii_letters, _CYRILLIC + _CYRILLIC.upper())


def manual_pages(language: str) -> list[str]:
    """Give the pages of one of Debian's manpages packages, with their markup."""
    paths = sorted(datasets.locate("manpages", "usr", "share", "man", language).glob("*/*.gz"))
    return [gzip.decompress(p.read_bytes()).decode() for p in paths if not p.is_symlink()]


def of_size(texts: list[str], n_bytes: float) -> list[str]:
    """Repeat or cut a corpus to about this much UTF-8."""
    ends = np.cumsum([len(text.encode()) for text in texts])
    whole, rest = divmod(int(n_bytes), int(ends[-1]))
    return texts * whole + texts[: np.searchsorted(ends, rest)]


def scripts(report: Report) -> None:
    english = [text for text in datasets.reuters()[0] if text.isascii()]
    french, chinese = manual_pages("fr"), manual_pages("zh_CN")
    cases = [
        ("ASCII", "word", english, None),
        ("French", "word", french, 0.5),
        ("French, decomposed", "word", [unicodedata.normalize("NFD", t) for t in french], None),
        ("Russian", "word", manual_pages("ru"), 0.5),
        ("Cyrillic letters only", "word", [t.translate(_TO_CYRILLIC) for t in english], 0.5),
        ("Chinese", "multilingual", chinese, 0.333),
    ]
    jobs, megabytes = [], []
    for _, analyzer, texts, _ in cases:
        texts = of_size(texts, report.size(15e6, quick=4e6))
        transform = ShingleVectorizer(analyzer).transform
        jobs += [partial(transform, texts), partial(transform, pa.array(texts))]
        megabytes += [sum(len(text.encode()) for text in texts) / 1e6] * 2
    speeds = (np.array(megabytes) / in_turns(jobs, report.size(5, quick=2))).reshape(-1, 2)
    for (name, _, _, target), (from_list, _) in zip(cases, speeds, strict=True):
        if target:
            label = f"{name}: speed per byte over ASCII's"
            report.ratio(label, from_list, speeds[0, 0], unit="MB/s", at_least=target)
    report.table(
        "Megabytes of UTF-8 shingled in a second",
        ["Text", "Analyzer", "From a list", "From Arrow"],
        [[*case[:2], *own] for case, own in zip(cases, speeds, strict=True)],
    )
    report.text(
        "Shingles are 3 words, and the ratios are from a list. The ASCII is Reuters, and the "
        "Cyrillic letters are Reuters with each letter replaced. The others are Debian's "
        "``manpages-fr``, ``manpages-ru`` and ``manpages-zh``, whose markup is ASCII."
    )


def threads(report: Report) -> None:
    n = report.size(300_000, quick=30_000)
    documents = datasets.generated_documents(n)
    column = pa.chunked_array([pa.array(documents)])

    def shingle(X, n_jobs: int):
        return ShingleVectorizer(n_jobs=n_jobs).transform(X)

    def deduplicate(X, n_jobs: int) -> Deduplicator:
        return Deduplicator(0.8, random_state=0, n_jobs=n_jobs).fit(shingle(X, n_jobs))

    cases = [
        ("From an Arrow column to duplicates", deduplicate, column, 1.6),
        ("From a list to duplicates", deduplicate, documents, None),
        ("From an Arrow column to sets", shingle, column, None),
    ]
    jobs = [partial(job, X, n_jobs) for _, job, X, _ in cases for n_jobs in (1, 2)]
    seconds = np.reshape(in_turns(jobs, report.size(4, quick=1), wall=True), (-1, 2))
    for (label, _, _, target), (one, two) in zip(cases, seconds, strict=True):
        method = f"{n:,} generated documents of 100 words, at threshold 0.8." if target else ""
        report.ratio(f"{label}: two threads over one", one, two, at_least=target, method=method)


def run(report: Report) -> None:
    scripts(report)
    threads(report)
