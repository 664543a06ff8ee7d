"""The progress of a pass."""

import contextlib
from collections.abc import Callable, Iterator

#: Called with a stage's name, its total and their unit. It gives a function that takes how much
#: of the total is done.
Progress = Callable[[str, int, str], contextlib.AbstractContextManager[Callable[[int], None]]]


@contextlib.contextmanager
def no_progress(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Show nothing."""
    yield lambda done: None
