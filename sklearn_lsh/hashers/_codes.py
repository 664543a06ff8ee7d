"""b-bit codes (Li and König): shortening, packing, and counting agreements."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import constants, mix
from sklearn_lsh._utils.rows import frozen

#: Whole codes are below 2^53, so float64 holds them exactly.
CODE_BITS = 53


@kernel
def _remix(codes: np.ndarray, salts: np.ndarray, n_bits: int, out: np.ndarray) -> None:
    for row in range(len(codes)):
        for j in range(len(salts)):
            out[row, j] = mix(np.uint64(codes[row, j]) ^ salts[j]) >> np.uint64(64 - n_bits)


def shorten(codes: np.ndarray, seed: int, n_bits: int) -> np.ndarray:
    """Keep ``n_bits`` well-mixed bits of each code.

    Each column mixes in its own way, so two unequal values agree in a share 2^-n_bits of them.
    """
    out = np.empty(codes.shape, dtype=np.uint8 if n_bits == 1 else np.int64)
    _remix(frozen(codes, np.int64), constants(seed, "bits", codes.shape[1]), n_bits, out)
    return out


def pack(codes: np.ndarray, n_bits: int) -> np.ndarray:
    """Write each row's codes as one string of bits, the highest bit first, padded with zeros."""
    if n_bits > 1:
        bits = codes[:, :, None] >> np.arange(n_bits - 1, -1, -1) & 1
        codes = bits.astype(np.uint8).reshape(len(codes), -1)
    return np.packbits(codes, axis=1)


def unpack(packed: np.ndarray, n_hashes: int, n_bits: int) -> np.ndarray:
    """Undo :func:`pack`."""
    bits = np.unpackbits(packed, axis=1, count=n_hashes * n_bits)
    return bits.reshape(-1, n_hashes, n_bits) @ (1 << np.arange(n_bits - 1, -1, -1))


def as_words(packed: np.ndarray, multiple: int = 1) -> np.ndarray:
    """Pad packed rows to a multiple of so many 64-bit words, and view them as words."""
    n_bytes = packed.shape[1]
    padded = np.zeros((len(packed), n_bytes + -n_bytes % (8 * multiple)), dtype=np.uint8)
    padded[:, :n_bytes] = packed
    return frozen(padded.view(np.uint64))


def from_onehot(matrix: Any, n_hashes: int, n_bits: int) -> np.ndarray | None:
    """Recover the codes of a one-hot matrix, or give None if it is not one."""
    rows, columns = sparse.csr_matrix(matrix).sorted_indices().nonzero()
    if not np.array_equal(
        np.bincount(rows, minlength=matrix.shape[0]), [n_hashes] * matrix.shape[0]
    ):
        return None
    codes = columns.reshape(-1, n_hashes) - (np.arange(n_hashes) << n_bits)
    return codes if ((codes >= 0) & (codes < 1 << n_bits)).all() else None


@kernel
def _count_equal(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(left)):
        for j in range(len(right)):
            count = np.int32(0)
            for column in range(left.shape[1]):
                count = np.int32(count + (left[i, column] == right[j, column]))
            out[i, j] = count


def count_equal(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Count the equal codes of each row of ``left`` with each row of ``right``."""
    out = np.empty((len(left), len(right)), dtype=np.int64)
    _count_equal(frozen(left), frozen(right, left.dtype), out)
    return out


@kernel
def _count_unequal_bits(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(left)):
        for j in range(len(right)):
            count = 0
            for word in range(left.shape[1]):
                count += simd.popcount(left[i, word] ^ right[j, word])
            out[i, j] = count


def count_unequal_bits(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Count the bits in which each row of words of ``left`` differs from each of ``right``."""
    out = np.empty((len(left), len(right)), dtype=np.int64)
    _count_unequal_bits(frozen(left), frozen(right), out)
    return out
