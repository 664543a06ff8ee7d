"""Values that are worked out when they are first needed."""

import os
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Once(Generic[Value]):
    """Holds a value that one thread makes while the others wait. A pickled copy is empty."""

    def __init__(self, value: Value | None = None) -> None:
        self.value = value
        # A lock for each process, since a fork may copy one that another thread holds.
        self._locks: dict[int, threading.Lock] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Once, ()

    def get(self, make: Callable[[], Value]) -> Value:
        """Give the value. If ``make`` fails or is interrupted, the next call tries again."""
        if self.value is None:
            with self._locks.setdefault(os.getpid(), threading.Lock()):
                if self.value is None:
                    self.value = make()
        return self.value
