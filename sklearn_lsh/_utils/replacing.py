"""Writing a file whole or not at all, under another name first."""

import contextlib
import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO


def check_writable(path: Any) -> Path:
    """Refuse a path that :func:`replacing` cannot write, and give the file that it stands for."""
    name = os.fsdecode(path)
    target = Path(name).resolve()  # A symbolic link stays, and what it points to is replaced.
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a regular file; {name} is a folder or a device.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {name}: there is no folder {target.parent}.")
    # Renaming asks only the folder, and the system lets root write to anything.
    if target.exists() and not (target.stat().st_mode & 0o222 and _may_write(target)):
        problem = "The file is read-only; make it writable, or choose another name"
        raise PermissionError(errno.EACCES, problem, name)
    if not _may_write(target.parent):
        problem = "The folder is read-only, and a file is first written there under another name"
        raise PermissionError(errno.EACCES, problem, name)
    return target


def try_writing_in(folder: Path, name: str) -> None:
    """Make a file and delete it, as permissions do not show every reason why that may fail."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b" ")
    except OSError as error:
        raise OSError(
            error.errno, f"Nothing can be written there ({error.strerror})", name
        ) from None


def _may_write(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def _inherit(partial: Path, target: Path) -> None:
    """Copy the owner, the group, any access control list and the mode, as far as is allowed."""
    old = target.stat()
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(partial, owner, group)
        if partial.stat().st_gid != old.st_gid:  # Another group gets only what everyone has.
            mode &= ~0o070 | mode << 3
    with contextlib.suppress(OSError, AttributeError):
        for name in os.listxattr(target):
            with contextlib.suppress(OSError):
                os.setxattr(partial, name, os.getxattr(target, name))
    with contextlib.suppress(OSError):  # Some mounted drives have no modes.
        partial.chmod(mode)


def _renamed(partial: Path, target: Path) -> bool:
    """A file that is mounted, or is another user's in a shared folder, can only be written to."""
    try:
        os.replace(partial, target)
    except OSError as error:
        if error.errno in (errno.EBUSY, errno.EXDEV, errno.EPERM) and target.is_file():
            return False
        raise
    return True


def _pour(partial: Path, target: Path) -> None:
    try:
        with open(partial, "rb") as whole, open(target, "wb") as file:
            shutil.copyfileobj(whole, file)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        problem = f"{error.strerror}; the whole result is in {partial}"
        raise OSError(error.errno, problem, str(target)) from None
    partial.unlink()


@contextlib.contextmanager
def replacing(path: Any) -> Iterator[BinaryIO]:
    """Give a new file that takes the place of ``path`` once it is whole and on the disk."""
    target = check_writable(path)
    partial = target.with_name(f".{target.name[:40]}.{os.urandom(8).hex()}.tmp")
    mode = 0o600 if target.exists() else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if target.exists():
                _inherit(partial, target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        is_renamed = _renamed(partial, target)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise
    if not is_renamed:
        _pour(partial, target)
    with contextlib.suppress(OSError):  # Not every system can open or sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
