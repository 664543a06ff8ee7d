"""The bytes of a file: a preamble, arrays and a JSON header, each under a checksum."""

import json
import math
import mmap
import os
import re
import struct
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from sklearn_lsh._utils.rows import aligned_zeros
from sklearn_lsh._utils.state import FORMAT_VERSION, MappedArray, check_version

MAGIC = b"\x89SKLSH\r\n"
#: The magic, the version, the header's checksum, its size and the file's size.
_FIELDS = struct.Struct("<8sIIQQ")
_CHECKSUM = struct.Struct("<I")
#: The size of the preamble, and what the size of each array is padded to.
_LINE = 64
MAX_HEADER = 2**30
#: An array of fewer bytes is read and checked at once, even when the file is mapped.
LEAST_MAPPED = 2**20
_CHUNK = 2**22
_DTYPE = re.compile(r"\|[biu]1|<[iuf][248]|(<U|\|S)[1-9]\d{0,7}|<[Mm]8\[\d*[A-Za-z]{1,2}\]")


class DamagedFileError(ValueError):
    """A file that cannot be loaded, with a message that says why."""


def little_endian(dtype: np.dtype) -> np.dtype | None:
    """Give the type that an array has in a file, or None if files cannot hold it."""
    stored = dtype.newbyteorder("<") if dtype.byteorder != "|" else dtype
    return stored if _DTYPE.fullmatch(stored.str) else None


def write_file(file: BinaryIO, root: Any, arrays: Sequence[np.ndarray]) -> None:
    """Write JSON values, and the arrays that they refer to."""
    file.write(bytes(_LINE))
    table = []
    for array in arrays:
        stored = np.asarray(array, little_endian(array.dtype), order="C")
        data, checksum = stored.reshape(-1).view(np.uint8), 0
        chunks: list[Any] = [data[at : at + _CHUNK].data for at in range(0, len(data), _CHUNK)]
        chunks.append(bytes(-len(data) % _LINE))
        for chunk in chunks:
            checksum = zlib.crc32(chunk, checksum)
            file.write(chunk)
        table.append({"dtype": stored.dtype.str, "shape": stored.shape, "crc32": checksum})
    header = json.dumps({"arrays": table, "root": root}, separators=(",", ":")).encode()
    if len(header) > MAX_HEADER:
        raise ValueError(
            f"The estimator's strings and lists take {len(header):,} bytes, and a file holds at "
            f"most {MAX_HEADER:,}. Save it with joblib.dump."
        )
    file.write(header)
    fields = _FIELDS.pack(MAGIC, FORMAT_VERSION, zlib.crc32(header), len(header), file.tell())
    fields = fields.ljust(_LINE - _CHECKSUM.size, b"\0")
    file.seek(0)
    file.write(fields + _CHECKSUM.pack(zlib.crc32(fields)))


def _compare(data: Any, checksum: int, name: str, part: str) -> None:
    if zlib.crc32(data) != checksum:
        raise DamagedFileError(f"{name} is corrupted: {part} does not match its checksum.")


class Reader:
    """An open file whose header has been checked. Each array can be taken once."""

    def __init__(self, file: BinaryIO, name: str, mapped: bool) -> None:
        self._file, self._name = file, name
        checksum, header_size, size = self._read_preamble()
        file.seek(size - header_size)
        header = file.read(header_size)
        _compare(header, checksum, name, "the header")
        content = json.loads(header)
        self.root, self._arrays, at = content["root"], {}, _LINE
        for number, entry in enumerate(content["arrays"]):
            dtype, shape = entry["dtype"], tuple(entry["shape"])
            if not _DTYPE.fullmatch(dtype) or not all(type(n) is int and n >= 0 for n in shape):
                raise ValueError(f"no array has the type {dtype!r} and the shape {shape}")
            n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
            self._arrays[number] = (at, n_bytes, dtype, shape, entry["crc32"])
            at += n_bytes + -n_bytes % _LINE
        if at != size - header_size:
            raise ValueError("the arrays do not fill the file")
        self._map = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) if mapped else None

    def _read_preamble(self) -> tuple[int, int, int]:
        name, actual = self._name, os.fstat(self._file.fileno()).st_size
        preamble = self._file.read(_LINE)
        fields, found = preamble[: -_CHECKSUM.size], preamble[-_CHECKSUM.size :]
        if not MAGIC.startswith(preamble[: len(MAGIC)]):
            raise DamagedFileError(
                f"{name} was not written by sklearn_lsh.save, or is corrupted at its start. If "
                "it is a pickle that you trust, open it with joblib.load."
            )
        if len(preamble) < _LINE:
            raise DamagedFileError(f"{name} is truncated: it was cut after {actual} bytes.")
        _compare(fields, _CHECKSUM.unpack(found)[0], name, "the preamble")
        _, version, checksum, header_size, size = _FIELDS.unpack_from(fields)
        try:
            check_version(version, name)
        except ValueError as error:
            raise DamagedFileError(str(error)) from None
        if actual < size:
            raise DamagedFileError(
                f"{name} is truncated: it was cut after {actual:,} of its {size:,} bytes."
            )
        if actual > size:
            raise ValueError(f"{actual - size:,} bytes follow its end")
        if header_size > min(MAX_HEADER, size - _LINE):
            raise ValueError(f"its header claims {header_size:,} bytes")
        return checksum, header_size, size

    def take(self, number: int, may_wait: bool) -> np.ndarray:
        """Give an array. If the file is mapped, a large one that ``may_wait`` stays unread."""
        at, n_bytes, dtype, shape, checksum = self._arrays.pop(number)
        padded = n_bytes + -n_bytes % _LINE
        if self._map is not None and may_wait and n_bytes >= LEAST_MAPPED:
            data = np.frombuffer(self._map, np.uint8, padded, at)
            mapped = data[:n_bytes].view(dtype).reshape(shape).view(MappedArray)
            mapped.confirm = partial(_compare, data, checksum, self._name, "an array")
            return mapped
        data = aligned_zeros((padded // 8,)).view(np.uint8)
        self._file.seek(at)
        self._file.readinto(data.data)  # type: ignore[attr-defined]
        _compare(data, checksum, self._name, "an array")
        return data[:n_bytes].view(dtype).reshape(shape)
