"""Files that are one document each."""

import os
from collections.abc import Callable, Iterator

import numpy as np

from sklearn_lsh._utils.files import open_file, other_format_of
from sklearn_lsh.records import _guesses, _source
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._source import (
    BATCH_BYTES,
    Batch,
    Records,
    Source,
    changed,
    stamp_of,
    too_long,
)
from sklearn_lsh.text._encodings import WIDE, decode, decode_guessing, detect_encoding, is_binary


class TextFiles(Source):
    """Documents in files. ``read`` gives a file's text, or None if it has none."""

    def __init__(self, paths: list[str], read: Callable[[str], str | None]) -> None:
        self.paths, self._read = paths, read
        self._stamps = np.fromiter(map(stamp_of, paths), dtype=np.int64)
        self.sizes = np.fromiter(map(os.path.getsize, paths), dtype=np.int64)
        self.ends, self.size = np.cumsum(self.sizes), int(self.sizes.sum())

    def scan(self) -> Iterator[Batch]:
        return self.fetch(np.arange(len(self.paths)), with_ids=False)

    def fetch(self, rows: np.ndarray, with_ids: bool) -> Iterator[Batch]:
        # Only reading a file tells how long its text is, as it may be compressed.
        texts, weight = [], 0
        for row in rows.tolist():
            texts.append(self._read(self.paths[row]))
            weight += len(texts[-1] or "") + 64
            if weight >= BATCH_BYTES or row == rows[-1]:
                yield Batch([Records.of(texts)].pop, weight, int(self.ends[row]))
                texts, weight = [], 0

    def locate(self, row: int) -> tuple[str, int | None]:
        return self.paths[row], None

    def check_unchanged(self) -> None:
        for path, stamp in zip(self.paths, self._stamps.tolist(), strict=True):
            if stamp_of(path) != stamp:
                raise changed(path)


class DocumentReader:
    """Reads a file in the encoding that it shows. A binary file has no text."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options

    def __call__(self, path: str) -> str | None:
        with open_file(path)[0] as stream:
            head = stream.read(1024)
            encoding = detect_encoding(head, self._options.encoding)
            if (other := other_format_of(head)) or (encoding not in WIDE and is_binary(head)):
                self._options.doubt(_guesses.NOT_TEXT, path=path, format=other or "binary")
                return None
            parts = [head]
            while part := stream.read(2**20):
                parts.append(part)
                if (len(parts) - 2) * 2**20 + len(part) + len(head) > _source.MAX_RECORD_BYTES:
                    raise too_long(path)
        content = b"".join(parts)
        if encoding is None:
            text, is_guess = decode_guessing(content)
            if is_guess:
                self._options.doubt(_guesses.ENCODING, place=path, encoding="Windows-1252")
            return text
        try:
            return decode(content, encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} is not valid {encoding} at byte {error.start + 1} ({error.reason}). Name "
                "its encoding with --encoding."
            ) from None
