"""Files that are one document each."""

import os
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sklearn_lsh._utils.files import open_file, other_format_of
from sklearn_lsh.records import _source
from sklearn_lsh.records._encodings import (
    WIDE,
    decode_guessing,
    detect_encoding,
    guessed_encoding,
)
from sklearn_lsh.records._source import (
    Batch,
    InputError,
    ReadOptions,
    Records,
    Source,
    batch_slices,
    changed,
    stamp_of,
    too_long,
)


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
        for part in batch_slices(self.sizes[rows]):
            own = rows[part]
            yield Batch(
                partial(self._parse, own), int(self.sizes[own].sum()), int(self.ends[own[-1]])
            )

    def _parse(self, rows: np.ndarray) -> Records:
        return Records.of([self._read(self.paths[row]) for row in rows.tolist()])

    def locate(self, row: int) -> tuple[str, int | None]:
        return self.paths[row], None

    def check_unchanged(self) -> None:
        for path, stamp in zip(self.paths, self._stamps.tolist(), strict=True):
            if stamp_of(path) != stamp:
                raise changed(path)


class DocumentReader:
    """Reads a file in the encoding that it shows. A binary file has no text."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._has_guessed = options, False

    def __call__(self, path: str) -> str | None:
        with open_file(path)[0] as stream:
            head = stream.read(1024)
            encoding = detect_encoding(head, self._options.encoding)
            if other_format_of(head) or (encoding not in WIDE and _is_binary(head)):
                return None
            parts = [head]
            while part := stream.read(2**20):
                parts.append(part)
                if (len(parts) - 2) * 2**20 + len(part) + len(head) > _source.MAX_RECORD_BYTES:
                    raise too_long(path)
        content = b"".join(parts)
        if encoding is None:
            text, is_guess = decode_guessing(content)
            if is_guess and not self._has_guessed:
                self._has_guessed = True
                self._options.warn(guessed_encoding(path))
            return text
        try:
            return content.decode(encoding).removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} is not valid {encoding} at byte {error.start + 1} ({error.reason}). Name "
                "its encoding with --encoding."
            ) from None


#: The control characters that text does not hold, apart from a stray one.
_CONTROLS = bytes([*range(8), *range(14, 27), *range(28, 32)])


def _is_binary(head: bytes) -> bool:
    count = len(head) - len(head.translate(None, _CONTROLS))
    return count > 2 and 48 * count > len(head)
