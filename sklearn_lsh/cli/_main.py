"""The entry point, which turns any failure into a message and an exit status."""

import contextlib
import gc
import io
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

from sklearn_lsh.cli._arguments import parse_arguments
from sklearn_lsh.cli._process import memory_limit, shortage, tune_process
from sklearn_lsh.cli._terminal import say


class _Stopped(KeyboardInterrupt):
    """A signal that ends the command as Ctrl-C does, so that partial output is removed."""


def run() -> NoReturn:
    """Run the command as a process of its own."""
    tune_process()
    status = main()
    if status > 128:
        os._exit(status)  # Python would wait for the threads that are still searching.
    gc.freeze()  # Searching for garbage at the exit would take a third of a second.
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parse_arguments(arguments)
    try:
        with _stopping_cleanly(), shortage():
            if options.command == "compile":
                from sklearn_lsh.cli._compile import compile_kernels as run_command
            else:
                from sklearn_lsh.cli._dedupe import dedupe as run_command

            run_command(options)
            sys.stdout.flush()
    except KeyboardInterrupt as stop:
        say("Stopped.")
        return 128 + (stop.args[0] if isinstance(stop, _Stopped) else signal.SIGINT)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, ValueError, MemoryError) as error:
        say(f"sklearn-lsh: error: {_describe(error)}")
        for note in getattr(error, "__notes__", ()):
            say(note)
        if (cure := getattr(error, "cure", None)) and cure[1]:
            say(f"For example: {_mended(options.arguments, *cure)}")
        return 1
    return 0


def _mended(arguments: list[str], option: str, values: Sequence[str]) -> str:
    """Give the command line with other values for an option."""
    kept = [
        word
        for before, word in zip(["", *arguments], arguments, strict=False)
        if option not in (before, word.partition("=")[0])
    ]
    for value in values:
        kept += [f"{option}={value}"] if value.startswith("-") else [option, value]
    return shlex.join(["sklearn-lsh", *kept])


def _describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        limit = memory_limit()
        cure = f": the limit is {limit / 1e6:,.0f} MB. Raise it, or lower --jobs" if limit else ""
        return f"There is not enough memory{cure}."
    if isinstance(error, OSError) and error.strerror:
        place = "" if error.filename is None else f"{error.filename}: "
        return f"{place}{error.strerror}."
    return str(error)


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    def stop(number: int, frame: object) -> None:
        raise _Stopped(number)

    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # A signal that is ignored, as under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
