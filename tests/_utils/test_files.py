import bz2
import errno
import gzip
import lzma
import os
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from sklearn_lsh._utils import files
from sklearn_lsh._utils.files import compress_into, open_file, read_file
from sklearn_lsh._utils.replacing import replacing

CONTENT = b"".join(b"line %d\n" % n for n in np.random.default_rng(0).integers(2**40, size=20_000))
COMPRESSIONS = ["gzip", "bz2", "xz", "zstd"]


def compress(content, compression):
    if compression == "zstd":
        return pytest.importorskip("zstandard").compress(content)
    if compression == "xz":
        return lzma.compress(content, preset=0)
    return {"gzip": gzip, "bz2": bz2}[compression].compress(content, 1)


@pytest.fixture(params=[*COMPRESSIONS, "zstandard"])
def compression(request, monkeypatch):
    """Give each compression, and zstd once more with only the package zstandard to read it."""
    if request.param != "zstandard":
        return request.param
    monkeypatch.setitem(files._CODECS, "zstd", ("zstandard",))
    return "zstd"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "named.txt"


@pytest.mark.parametrize("padding", [b"", bytes(8)])
def test_every_stream_of_a_file_is_read(compression, padding, path):
    parts = [CONTENT[:5], b"", CONTENT[5:]]
    path.write_bytes(b"".join(compress(part, compression) + padding for part in parts))
    assert read_file(path) == CONTENT
    file, found = open_file(path)
    with file:
        assert (found, list(file)) == (compression, CONTENT.splitlines(keepends=True))


def test_damage_is_never_taken_for_the_end(compression, path):
    whole = compress(CONTENT[:3000], compression)
    for damaged in (whole[:-1], whole[:40], whole + whole[:20], whole + b"?" + whole[1:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=rf"named\.txt' is a damaged {compression} file"):
            read_file(path)


def test_memory_does_not_follow_what_is_unpacked(compression, path):
    path.write_bytes(compress(bytes(2**26), compression))
    tracemalloc.start()
    with open_file(path)[0] as file:
        size = sum(map(len, iter(lambda: file.read(2**16), b"")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 2**26
    assert peak < 0.8 * size


def test_nothing_compresses_to_a_valid_file(compression, path):
    with path.open("wb") as file:
        compress_into(file, compression).close()
    file, found = open_file(path)
    with file:
        assert (found, file.read()) == (compression, b"")


def test_zstd_may_start_with_a_skippable_frame(path):
    path.write_bytes(b"\x50\x2a\x4d\x18\x04\0\0\0size" + compress(b"text", "zstd"))
    assert read_file(path) == b"text"


@pytest.mark.parametrize("content", [b"", b"B", b"BZh9 is how bzip2 starts"])
def test_other_files_are_read_as_they_are(content, tmp_path):
    (path := tmp_path / "misnamed.gz").write_bytes(content)
    assert read_file(path) == content


def test_a_missing_codec_is_named(path, monkeypatch):
    for module in ("compression.zstd", "backports.zstd", "zstandard", "lzma"):
        monkeypatch.setitem(sys.modules, module, None)
    for head, cure in [
        (b"\x28\xb5\x2f\xfd", "pip install backports.zstd"),
        (b"\xfd7zXZ\0", "lzma"),
    ]:
        path.write_bytes(head)
        with pytest.raises(ValueError, match=rf"named\.txt.*{cure}"):
            open_file(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("written", [b"through a pipe", gzip.compress(b"through a pipe", mtime=0)])
def test_a_pipe_is_read_once(written, path):
    os.mkfifo(path)
    writer = threading.Thread(target=path.write_bytes, args=[written])
    writer.start()
    assert read_file(path) == b"through a pipe"
    writer.join()


def test_what_is_written_is_read_back(compression, path):
    compress(b"", compression)  # Skips where the codec is missing.
    with path.open("wb") as file:
        with compress_into(file, compression) as stream:
            stream.write(CONTENT[:3000])
        assert not file.closed
    file, found = open_file(path)
    with file:
        assert (found, file.read()) == (compression, CONTENT[:3000])


def write(path):
    with replacing(path) as file:
        file.write(b"new")


def test_a_failed_write_leaves_the_old_file_alone(path):
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(p, p.read_bytes()) for p in path.parent.iterdir()] == [(path, b"old")]


@pytest.mark.parametrize("code", [errno.EBUSY, errno.EXDEV, errno.EPERM])
def test_a_file_that_cannot_be_replaced_is_written_to(code, path, monkeypatch):
    def refuse(*paths):
        raise OSError(code, os.strerror(code))

    path.write_bytes(b"old and longer")
    monkeypatch.setattr(os, "replace", refuse)
    write(path)
    assert [(p, p.read_bytes()) for p in path.parent.iterdir()] == [(path, b"new")]


@pytest.mark.parametrize("mode", [0o444, 0o400, 0o555])
def test_a_read_only_file_is_not_replaced(mode, path):
    path.write_bytes(b"old")
    path.chmod(mode)
    with pytest.raises(PermissionError, match=r"read-only.*named\.txt"):
        write(path)
    assert [(p, p.read_bytes()) for p in path.parent.iterdir()] == [(path, b"old")]


@pytest.mark.skipif(not hasattr(os, "chown") or os.geteuid(), reason="only root gives files away")
@pytest.mark.parametrize("is_allowed", [True, False])
def test_the_owner_is_kept_where_that_is_allowed(is_allowed, path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    path.write_bytes(b"old")
    os.chown(path, 1234, 5678)
    path.chmod(0o664)
    if not is_allowed:
        monkeypatch.setattr(os, "chown", refuse)
    write(path)
    found = path.stat()
    expected = (1234, 5678, 0o664) if is_allowed else (0, os.getegid(), 0o644)
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == expected
    assert path.read_bytes() == b"new"


def test_extended_attributes_are_kept(path):
    path.write_bytes(b"old")
    try:
        os.setxattr(path, "user.origin", b"crawl")
    except (OSError, AttributeError):
        pytest.skip("needs extended attributes")
    write(path)
    assert os.getxattr(path, "user.origin") == b"crawl"
