"""Saving and loading."""

import os
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator

from sklearn_lsh._utils.parameters import check_flag
from sklearn_lsh._utils.replacing import replacing
from sklearn_lsh._utils.state import NewerReleaseError
from sklearn_lsh.persistence._container import DamagedFileError, Reader, write_file
from sklearn_lsh.persistence._values import Encoder, NotStorableError, decode

#: What reading well-checksummed nonsense can raise.
_NONSENSE = (
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
    *(AssertionError, RecursionError),
)


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to one file, which later releases will load.

    The file holds no pickle and no code. It takes the place of an older one only when it is
    whole, so a crash or a full disk loses nothing. It keeps the older one's permissions and,
    where the system allows, its owner. A read-only file raises PermissionError.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package, fitted or not, or a :class:`~sklearn.pipeline.Pipeline`
        of them. For one that holds another package's class or a function, use
        :func:`joblib.dump`. Callbacks and metadata requests are not saved.
    path : str or path-like
        The file to write.

    See Also
    --------
    load : Read the file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_lsh import MinHashTransformer, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(MinHashTransformer(64, random_state=0), pathlib.Path(folder, "hasher.lsh"))
    ...     load(pathlib.Path(folder, "hasher.lsh"))
    MinHashTransformer(n_hashes=64, random_state=0)
    """
    if isinstance(estimator, str | os.PathLike):
        raise ValueError(f"save takes the estimator and then the path; got {estimator!r} first.")
    if not isinstance(estimator, BaseEstimator):
        raise NotStorableError(estimator, "this object")
    target, encoder = _as_path(path), Encoder()
    root = encoder.encode(estimator, type(estimator).__name__)
    with replacing(target) as file:
        write_file(file, root, encoder.arrays)


def load(path: str | os.PathLike[str], mmap: bool = False) -> Any:
    """Read an estimator that :func:`save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    mmap : bool, default=False
        Map the large arrays of an index into memory, where processes share them. The rows are
        then read and checked at the first query. Tables and sketches are read only where
        queries touch them, and are not compared with their checksums: damage there can lose a
        neighbour, but not give a wrong distance. While the index is in use, nothing may write
        into the file. :func:`save` may replace it, except on Windows, which refuses to replace
        a mapped file: save under another name there.

    Returns
    -------
    estimator
        It answers as the saved one did, and can go on growing.

    Raises
    ------
    ValueError
        If the file is truncated, corrupted or of a newer format. The message says which.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_lsh import LSHNeighbors, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(LSHNeighbors(1).fit([[1, 1, 0], [0, 1, 1]]), pathlib.Path(folder, "index.lsh"))
    ...     index = load(pathlib.Path(folder, "index.lsh"))
    >>> index.kneighbors([[0, 0, 1]])
    (array([[0.5]]), array([[1]]))
    """
    source, mapped = _as_path(path), check_flag("mmap", mmap)
    with source.open("rb") as file:
        try:
            reader = Reader(file, str(source), mapped)
            estimator = decode(reader.root, reader.take)
            if not isinstance(estimator, BaseEstimator):
                raise ValueError("it holds no estimator")
        except DamagedFileError:
            raise
        except _NONSENSE as error:
            reason = error if isinstance(error, ValueError) else repr(error)
            state = "cannot be loaded" if isinstance(error, NewerReleaseError) else "is corrupted"
            raise ValueError(f"{source} {state}: {reason}") from error
    return estimator


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | bytes | os.PathLike):
        raise ValueError(f"path must be a string or a path; got {type(path).__name__}.")
    return Path(os.fsdecode(path))
