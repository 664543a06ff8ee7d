"""Files whose first bytes tell their compression.

The command line imports this before it knows that it has work, so codecs are imported on demand.
"""

import importlib
import io
import os
import re
from collections.abc import Callable, Iterator
from typing import IO, Any

#: As many first bytes as any of the signatures needs.
_HEAD = 10
_CHUNK = 2**16
#: The most plain bytes that a codec gives at a time, however well they are compressed.
_UNPACKED = 2**20
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",  # Text can start with "BZh" too.
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a skippable frame.
}
#: The modules that can read each compression, the preferred one first.
_CODECS = {
    "gzip": ("zlib",),
    "bz2": ("bz2",),
    "xz": ("lzma",),
    "zstd": ("compression.zstd", "backports.zstd", "zstandard"),
}
_OTHER_FORMATS = {
    "a ZIP archive, as Word and Excel files are": rb"PK\x03\x04",
    "a 7z archive": rb"7z\xbc\xaf\x27\x1c",
    "a RAR archive": rb"Rar!\x1a\x07",
    "a tar archive": rb".{257}ustar(\x0000|  \x00)",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "compressed with LZMA, the forerunner of xz": rb"\x5d\x00\x00..(\xff{8}|.{5}\x00{3})\x00",
    "compressed with Unix compress": rb"\x1f\x9d",
    "a PDF": rb"%PDF-\d",
    "a Parquet file": rb"PAR1\x15",
    "an Arrow file": rb"ARROW1\x00\x00|\xff{4}...\x00[\x04-\x20]\x00{3}",
    "an Avro file": rb"Obj\x01",
    "an SQLite database": rb"SQLite format 3\x00",
    "an old Word or Excel file": rb"\xd0\xcf\x11\xe0",
    "a BAM or CRAM file": rb"BAM\x01|CRAM[\x01-\x04]",
}


class MissingCodecError(ValueError, ImportError):
    """The module that a compression needs is not installed."""


def _matcher(signatures: dict[str, bytes]) -> Callable[[bytes], str | None]:
    """Try all the signatures in one match, as this is asked of every document."""
    either = b"|".join(b"(?P<_%d>%b)" % entry for entry in enumerate(signatures.values()))
    match, names = re.compile(either, re.DOTALL).match, list(signatures)
    return lambda head: names[int(str(found.lastgroup)[1:])] if (found := match(head)) else None


#: Gives "gzip", "bz2", "xz", "zstd" or None for the first bytes of a file.
compression_of = _matcher(_SIGNATURES)
#: Describes a common format that is not read, in words that can follow "it is".
other_format_of = _matcher(_OTHER_FORMATS)


def _codec(compression: str, name: str) -> Any:
    for module in _CODECS[compression]:
        try:
            return importlib.import_module(module)
        except ImportError:
            continue
    cure = (
        "a package: pip install backports.zstd"
        if compression == "zstd"
        else f"the module {module}, which this Python was built without; decompress it first"
    )
    raise MissingCodecError(f"{name} is compressed with {compression}, which needs {cure}.")


class _Zstandard:
    """Limits what the package zstandard gives at a time, by giving it little."""

    #: Four bytes can stand for a block of 128 KiB, so these give at most 16 MiB.
    _FED = 512

    def __init__(self, decoder: Any) -> None:
        self._decoder, self._rest = decoder, b""

    def decompress(self, content: bytes, most: int) -> bytes:
        """Act as the codecs of the standard library do."""
        rest = self._rest + content
        plain, self._rest = self._decoder.decompress(rest[: self._FED]), rest[self._FED :]
        self.eof, self.needs_input = self._decoder.eof, not self._rest
        self.unused_data = self._decoder.unused_data + self._rest if self.eof else b""
        return plain


def _unpack(decoder: Any, chunk: bytes) -> Iterator[bytes]:
    """Give all that a chunk holds of one stream, in pieces."""
    while True:
        yield (plain := decoder.decompress(chunk, _UNPACKED))
        # zlib hands back the input that it has not used, and the others keep it.
        chunk = getattr(decoder, "unconsumed_tail", b"")
        if decoder.eof or getattr(decoder, "needs_input", not chunk and len(plain) < _UNPACKED):
            return


def _decoders(compression: str, name: str) -> Callable[[], Any]:
    """Give a maker of objects that each decompress one stream."""
    codec = _codec(compression, name)
    if compression == "gzip":
        return lambda: codec.decompressobj(wbits=31)
    if compression != "zstd":
        return codec.BZ2Decompressor if compression == "bz2" else codec.LZMADecompressor
    # Large corpora are often packed with `zstd --long=31`, which is refused by default.
    if codec.__name__ == "zstandard":
        return lambda: _Zstandard(codec.ZstdDecompressor(max_window_size=2**31).decompressobj())
    return lambda: codec.ZstdDecompressor(options={codec.DecompressionParameter.window_log_max: 31})


def _decompress(chunks: Iterator[bytes], compression: str, name: str) -> Iterator[bytes]:
    """Read one stream after another, as bgzip, pbzip2 and ``cat`` write them.

    The codecs' own file classes will not do: those of bz2 and lzma stop silently at a stream that
    starts badly or after padding, and that of zstandard at the end of a file that is cut short.
    """
    new_decoder, decoder = _decoders(compression, name), None
    damaged = f"{name} is a damaged {compression} file"
    yield b""  # By now a missing codec has been named.
    for chunk in chunks:
        while chunk := chunk if decoder else chunk.lstrip(b"\0"):
            decoder = decoder or new_decoder()
            try:
                yield from _unpack(decoder, chunk)
            except MemoryError:
                raise
            except Exception as error:  # Each codec has an error class of its own.
                raise ValueError(f"{damaged}: {error}. Fetch or make it again.") from error
            chunk, decoder = (decoder.unused_data, None) if decoder.eof else (b"", decoder)
    if decoder:
        raise ValueError(f"{damaged}: it is cut short. Fetch or make it again.")


class _Chunks(io.RawIOBase):
    """A stream over chunks of bytes, which closes the file that they come from."""

    def __init__(self, chunks: Iterator[bytes], file: IO[bytes]) -> None:
        self._chunks, self._file, self._rest = chunks, file, memoryview(b"")

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(filter(None, self._chunks), b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count

    def readall(self) -> bytes:
        rest, self._rest = self._rest, memoryview(b"")
        return b"".join([rest, *self._chunks])

    def close(self) -> None:
        self._file.close()
        super().close()


def _chunks_of(head: bytes, file: IO[bytes]) -> Iterator[bytes]:
    yield head
    yield from iter(lambda: file.read(_CHUNK), b"")


def open_file(path: Any) -> tuple[IO[bytes], str | None]:
    """Open a file or a pipe for reading, and give its plain bytes and its compression.

    A missing codec raises here, and damage when it is reached; both are a ValueError that names
    the file. Only a regular file with no compression can seek.
    """
    file = open(path, "rb")  # noqa: SIM115
    try:
        head = file.read(_HEAD)
        compression, chunks = compression_of(head), _chunks_of(head, file)
        if compression:
            chunks = _decompress(chunks, compression, f"The file {os.fsdecode(path)!r}")
            next(chunks)
        elif file.seekable():
            file.seek(0)
            return file, None
        return io.BufferedReader(_Chunks(chunks, file), _CHUNK), compression
    except BaseException:
        file.close()
        raise


def read_file(path: Any) -> bytes:
    """Give all the plain bytes of a file."""
    with open_file(path)[0] as file:
        return file.read()


def decompressed(content: bytes, name: str) -> bytes:
    """Give the plain bytes of what is already in memory; ``name`` is for errors."""
    compression = compression_of(content)
    return b"".join(_decompress(iter([content]), compression, name)) if compression else content


def compress_into(file: IO[bytes], compression: str) -> IO[bytes]:
    """Give a stream that compresses into an open file, and leaves that open when it is closed."""
    codec = _codec(compression, "The output")
    if compression == "gzip":
        # With no name and no time in the header, equal contents give equal files.
        return importlib.import_module("gzip").GzipFile("", "wb", 6, file, mtime=0)
    if codec.__name__ == "zstandard":
        return codec.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
    stream = codec.open(file, "wb")
    stream.write(b"")  # Otherwise an empty zstd file gets no frame, and is invalid.
    return stream
