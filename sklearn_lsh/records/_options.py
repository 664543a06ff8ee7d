"""What the user says of the files, and the error for a fault in them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

#: A doubt is voiced for so many files.
_MOST_WARNINGS = 3


class InputError(ValueError):
    """A fault of the input or the options. Its message and its notes are meant for the user."""

    #: An option and its values, which would mend the command.
    cure: tuple[str, Sequence[str]] | None = None


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. None means that the file itself tells."""

    format: str | None = None
    columns: tuple[str, ...] = ()
    id_column: str | None = None
    encoding: str | None = None
    has_header: bool = True
    #: How CSV escapes a quote: "double", "backslash", "unquoted" or "none".
    quoting: str | None = None
    #: Whether the spaces at the start of a cell count.
    is_verbatim: bool = False
    #: Whether the files are only compared against, and so may lack the ids.
    is_against: bool = False
    #: Whether ``columns`` were named for other files, so that these may lack them.
    is_lenient: bool = False
    warn: Callable[[str], None] = lambda message: None
    _voiced: Counter[str] = field(default_factory=Counter, init=False)

    @property
    def column_option(self) -> str:
        """The option that names the columns of these files."""
        return "--against-column" if self.is_against else "--column"

    def doubt(self, message: str, **details: object) -> None:
        """Voice one of the doubts in ``_guesses``."""
        if self._voiced[message] < _MOST_WARNINGS:
            self._voiced[message] += 1
            self.warn(message.format(option=self.column_option, **details))

    def refusal(self, message: str, **details: object) -> InputError:
        """Make an error of one of the refusals in ``_guesses``."""
        return InputError(message.format(option=self.column_option, **details))
