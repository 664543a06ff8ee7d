"""The source of all randomness: SplitMix64 (Steele, Lea and Flood).

Stored codes depend on these functions, so their results may never change.
"""

import functools
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.parameters import is_integer

#: The step between the states of one stream: 2^64 over the golden ratio.
STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def mix_array(state: Any) -> Any:
    """Scramble 64-bit words, one to one."""
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


#: The same for one word, inside a kernel.
mix = inline(mix_array)


@inline
def draw(seed: np.uint64, position: int) -> np.uint64:
    """Give the word at any position of a seed's stream, inside a kernel."""
    return mix(seed + np.uint64(position) * STEP)


@inline
def unit(word: np.uint64) -> float:
    """Turn a uniform word into a uniform number in [0, 1), inside a kernel."""
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


def stream(seed: int, purpose: str, count: int) -> np.ndarray:
    """Give ``count`` uniform words; each purpose has a stream of its own."""
    state = np.array([seed], dtype=np.uint64)
    for byte in purpose.encode():
        state = mix_array(state + STEP) ^ np.uint64(byte)
    return mix_array(mix_array(state) + np.arange(1, count + 1, dtype=np.uint64) * STEP)


@functools.lru_cache(maxsize=16)
def constants(seed: int, purpose: str, count: int) -> np.ndarray:
    """Give a read-only :func:`stream` that is kept for the next block of rows."""
    words = stream(seed, purpose, count)
    words.flags.writeable = False
    return words


@functools.lru_cache(maxsize=1024)
def salt(seed: int, purpose: str) -> np.uint64:
    """Give one word, to seed a kernel's own draws."""
    return stream(seed, purpose, 1)[0]


def derive_seed(seed: int, purpose: str) -> int:
    """Give an independent seed that any scikit-learn estimator accepts."""
    return int(salt(seed, purpose)) >> 32


def choose_rows(seed: int, purpose: str, n_rows: int, count: int) -> np.ndarray:
    """Pick up to ``count`` distinct rows, sorted: one at random from each equal stretch."""
    count = min(count, n_rows)
    edges = np.arange(count + 1) * n_rows // max(count, 1)
    offsets = stream(seed, purpose, count) % np.diff(edges).astype(np.uint64)
    return edges[:-1] + offsets.astype(np.int64)


def resolve_seed(random_state: Any) -> int:
    """Turn a ``random_state`` parameter into an integer seed."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**32, dtype=np.int64))
    if is_integer(random_state) and 0 <= int(random_state) < 2**64:
        return int(random_state)
    raise ValueError(
        "random_state must be None, an integer from 0 to 2**64 - 1, a RandomState or a "
        f"Generator; got {random_state!r}."
    )
