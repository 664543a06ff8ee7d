"""Limits on what one call may allocate, checked before the memory is taken."""

#: The neighbours or pairs in one answer, at 16 bytes each.
MAX_PAIRS = 2**30
#: The rows times the tables of one index, at 8 bytes each.
MAX_TABLE_ENTRIES = 2**33
#: The numbers that one call of a hasher gives, at up to 8 bytes each.
MAX_CODES = 2**33
#: The names of one-hot columns, at about 100 bytes each.
MAX_NAMES = 2**22


def check_size(size: float, limit: int, what: str, advice: str) -> None:
    """Refuse to make more than ``limit`` of something; ``advice`` names the parameter."""
    if size > limit:
        raise ValueError(f"This needs {int(size):,} {what}, and the limit is {limit:,}. {advice}")
