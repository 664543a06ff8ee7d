"""Messages and progress. Whatever comes from a user's files is shown as text, never obeyed."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

#: Control characters, those that break lines or reorder text, and the bytes of a name that are
#: not in the system's encoding.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Write the characters that a terminal would act on as Python's escapes."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(message: str) -> None:
    """Write a line to standard error, above any bar."""
    # With no bar yet, tqdm is not imported: there may be no memory left for it.
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with contextlib.suppress(OSError):
        (bars.write if bars else print)(printable(message), file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Show a stage on standard error: in a log, only every ten seconds."""
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else 10.0
    with tqdm(
        desc=label, total=total, unit=unit, unit_scale=unit == "B", mininterval=interval
    ) as bar:
        yield lambda done: bar.update(max(min(done, total) - bar.n, 0))


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so when numba first finds a kernel missing from its cache."""
    from numba.core import event

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, _: Any) -> None:
            if not self.has_spoken:
                self.has_spoken = True
                say("Compiling for this processor. Later runs will not have to wait for it.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
