"""Arrow's own files, also known as Feather, and its streams, which Hugging Face saves."""

import contextlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from sklearn_lsh.records._arrow_file import ArrowFile, Part
from sklearn_lsh.records._options import ReadOptions

_MAGIC = b"ARROW1\0\0"
#: A compressed buffer starts with its length, and then with these bytes.
_CODECS = {b"\x04\x22\x4d\x18": "lz4", b"\x28\xb5\x2f\xfd": "zstd"}


class ArrowIPC(ArrowFile):
    """The output has the input's form, codec and batches."""

    title = "Arrow"

    def __init__(self, path: str, options: ReadOptions) -> None:
        super().__init__(path, options)
        with self.opened() as file, self.naming_damage():
            self._is_stream = file.read(len(_MAGIC)) != _MAGIC
            reader = self._reader(file)
            self.schema, self._footer = reader.schema, getattr(reader, "metadata", None)
        self.select_columns(lambda: self.count_in(path, False), options)

    def _reader(self, file: IO[bytes]) -> Any:
        file.seek(0)
        open_ipc = pa.ipc.open_stream if self._is_stream else pa.ipc.open_file
        return open_ipc(file, options=pa.ipc.IpcReadOptions(use_threads=False))

    def _batches(self, file: IO[bytes]) -> Iterator[Any]:
        reader = self._reader(file)
        return (
            reader if self._is_stream else map(reader.get_batch, range(reader.num_record_batches))
        )

    def stored_parts(self, names: list[str] | None, rows: np.ndarray | None) -> Iterator[Part]:
        first = 0
        with self.opened() as file, self.naming_damage():
            for batch in filter(len, self._batches(file)):
                batch = batch.select(names) if names else batch
                batch.validate(full=True)  # Nothing else checks the offsets in such a file.
                yield Part(batch, first, min(file.tell(), self.size))
                first += len(batch)

    def _codec(self) -> str | None:
        with self.opened() as file, contextlib.suppress(pa.ArrowException, OSError):
            file.seek(0 if self._is_stream else len(_MAGIC))
            for message in pa.ipc.MessageReader.open_stream(file):
                if message.body and message.body.size >= 12:
                    return _CODECS.get(message.body[8:12].to_pybytes())
        return None

    @contextlib.contextmanager
    def writer(self, sink: Any, extend: Callable[[Any], Any]) -> Iterator[Callable[[Part], None]]:
        options = pa.ipc.IpcWriteOptions(compression=self._codec())
        footer = {"metadata": self._footer} if self._footer else {}
        new = pa.ipc.new_stream if self._is_stream else pa.ipc.new_file
        with new(sink, extend(self.schema), options=options, **footer) as writer:
            yield lambda part: writer.write_batch(part.batch) if len(part.batch) else None

    def count_in(self, path: str, is_marked: bool) -> int:
        with self.opened(path) as file, self.naming_damage():
            return sum(map(len, self._batches(file)))
