"""The records whose texts are identical, found in one pass by 128 bits of their SHA-256."""

from collections.abc import Iterator
from hashlib import sha256
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.records._source import Records

_NO_TEXT = bytes(16)


def find_identical(corpus: Corpus, settings: Settings) -> Removals:
    """Match each record to the first of its copies, or the first of those compared against."""

    def measure(records: Records) -> tuple[bytes, np.ndarray]:
        lengths = records.lengths() if settings.keep == "longest" else np.empty(0, dtype=np.int32)
        return _digests(settings.counted(records), settings.combine == "each"), lengths

    content, lengths = bytearray(), [np.empty(0, dtype=np.int32)]
    for digests, own in corpus.scan(measure, "Reading"):
        content += digests
        lengths.append(own)
    words = np.frombuffer(content, dtype=np.uint64).reshape(-1, 2)
    has_text = (words[:, 0] | words[:, 1]) != 0
    order = np.flatnonzero(has_text)
    if settings.keep == "longest":
        order = order[np.argsort(-np.concatenate(lengths)[order], kind="stable")]
    order = order[np.lexsort(words[order].T)]
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (np.diff(words[order], axis=0) != 0).any(axis=1)
    firsts = np.arange(len(words))
    firsts[order] = order[is_first][np.cumsum(is_first) - 1]
    is_removed = firsts != np.arange(len(words))
    if corpus.against:
        is_removed &= firsts < corpus.n_against
        is_removed[: corpus.n_against] = False
    rows = np.flatnonzero(is_removed)
    n_empty = int((~has_text[corpus.n_against :]).sum())
    return Removals(rows, firsts[rows], firsts[rows], np.ones(len(rows)), n_empty)


def _digests(records: Records, is_tagged: bool) -> bytes:
    """Give 16 bytes for each record, all zero if it has no text."""
    fields = {
        name.encode(errors="surrogatepass") + b"\xff" if is_tagged else name: [
            sha256(text).digest()[:16] if text else b"" for text in _encoded(texts)
        ]
        for name, texts in sorted(records.fields.items())
    }
    tags = [name if isinstance(name, bytes) else b"" for name in fields]
    if not is_tagged and len(fields) == 1:
        return b"".join(digest or _NO_TEXT for digests in fields.values() for digest in digests)
    combined = []
    for digests in zip(*fields.values(), strict=True):
        parts = [tag + digest for tag, digest in zip(tags, digests, strict=True) if digest]
        if (is_tagged and parts) or len(parts) > 1:
            parts = [sha256(b"".join(parts)).digest()[:16]]
        combined.append(parts[0] if parts else _NO_TEXT)
    return b"".join(combined) or _NO_TEXT * records.n_rows


def _encoded(texts: Any) -> Iterator[Any]:
    """Give the UTF-8 of each text, and nothing for one that is missing or blank."""
    if isinstance(texts, list):
        for text in texts:
            yield text.encode(errors="surrogatepass") if text and not text.isspace() else None
        return
    import pyarrow as pa
    import pyarrow.compute as pc

    for chunk in getattr(texts, "chunks", [texts]):
        chunk = chunk.cast(pa.large_string())
        _, offsets, content = chunk.buffers()
        edges = np.frombuffer(offsets, np.int64)[chunk.offset :][: len(chunk) + 1].tolist()
        blank, view = (
            pc.utf8_is_space(chunk).fill_null(True).to_pylist(),
            memoryview(content or b""),
        )
        for (start, stop), is_blank in zip(pairwise(edges), blank, strict=True):
            yield None if is_blank else view[start:stop]
