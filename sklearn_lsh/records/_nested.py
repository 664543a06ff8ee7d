"""The text in nested values: paths, lists, objects and chats."""

import json
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

#: Stands between the strings of one field. It is white space, and no text has it.
_BETWEEN = "\x1e\n"
#: The names that ShareGPT, Gemini and OpenAI have for the same roles.
_ROLES = {"human": "user", "gpt": "assistant", "model": "assistant", "developer": "system"}
_CONTENTS = ("content", "value", "parts", "text")
_CALLS = ("tool_calls", "function_call")
_THOUGHTS = ("reasoning_content", "reasoning", "thinking")
_ATTACHED = " attachments"
#: What a sample keeps of each string and of each list or object.
_SAMPLED_CHARACTERS, _SAMPLED_ENTRIES = 1000, 50


def fold(name: str) -> str:
    """Drop what does not matter in a name: letter case, outer spaces and Unicode's spelling."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def member(record: dict[Any, Any], name: str) -> Any:
    """Give the value of a key, however it is spelled, or None."""
    if name in record:
        return record[name]
    name = fold(name)
    return next((value for key, value in record.items() if fold(str(key)) == name), None)


def follow(value: Any, path: str) -> Any:
    """Give what a dotted path leads to, or None. In a list, a step is a position or a role, or
    else is taken in each entry.
    """
    if not path:
        return value
    value = _regular(value)
    step, _, rest = path.partition(".")
    if isinstance(value, dict):
        whole = member(value, path)
        return follow(member(value, step), rest) if whole is None and rest else whole
    if not isinstance(value, list):
        return None
    if step.removeprefix("-").isdecimal():
        return follow(value[int(step)], rest) if -len(value) <= int(step) < len(value) else None
    role = _ROLES.get(step, step)
    if _is_chat(value) and (own := [each for each in value if _role_of(each) == role]):
        return follow(own, rest)
    return [found for each in value if (found := follow(each, path)) is not None] or None


def fields_of(values: list[Any], column: str) -> dict[str, list[str | None]]:
    """Give the texts of a column's values. A chat has a field for each role, as "0:user"."""
    if set(map(type, values)) <= {str, type(None)}:
        return {column: values}
    fields: dict[str, list[str | None]] = {}
    for row, value in enumerate(values):
        for role, strings in strings_by_role(value).items():
            name = f"{column}:{role}" if role else column
            if name not in fields:
                fields[name] = [None] * len(values)
            fields[name][row] = _BETWEEN.join(strings)
    return fields


def strings_by_role(value: Any) -> dict[str, list[str]]:
    """Give the strings of a value in order. Those outside a chat have the role ""."""
    found: dict[str, list[str]] = {}
    if isinstance(value, list | dict | str):
        _collect(value, "", found)
    elif isinstance(value, bytes):
        found[""] = [value.decode(errors="surrogateescape")]
    elif value is not None and value == value:  # pandas writes a missing text as NaN.
        found[""] = [json.dumps(value) if isinstance(value, int | float) else str(value)]
    return found


def _collect(value: Any, role: str, found: dict[str, list[str]]) -> None:
    if isinstance(value, str):
        found.setdefault(role, []).append(value)
        return
    value = _regular(value)
    if isinstance(value, list) and not role and _is_chat(value):
        for message in value:
            _collect_message(message, found)
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            if not isinstance(each, int | float):
                _collect(each, role, found)
            elif role.endswith(_ATTACHED):  # The numbers in a call are what it says.
                _collect(json.dumps(each), role, found)


def _collect_message(message: Any, found: dict[str, list[str]]) -> None:
    """Images, calls of tools and reasoning are a field apart, or they would outweigh the words."""
    if not (role := _role_of(message)):
        return _collect(message, role, found)
    for key, content in message.items():
        if key in _CALLS or key in _THOUGHTS:
            for call in _listed(content):
                _collect(_without(call, ("id", "type", "index")), role + _ATTACHED, found)
        elif key not in _CONTENTS:
            continue
        elif isinstance(content, str):
            found.setdefault(role, []).append(content)
        else:
            for part in _listed(content):
                _collect(part.get("text") if isinstance(part, dict) else part, role, found)
                if isinstance(part, dict):
                    _collect(_without(part, ("id", "type", "text")), role + _ATTACHED, found)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _without(value: Any, keys: Sequence[str]) -> Any:
    return [each for k, each in value.items() if k not in keys] if type(value) is dict else value


def _role_of(message: Any) -> str:
    if not isinstance(message, dict):
        return ""
    role = message.get("role") or message.get("from")
    return _ROLES.get(role.lower(), role.lower()) if isinstance(role, str) else ""


def _is_chat(entries: list[Any]) -> bool:
    first = entries[0] if entries else None
    return bool(_role_of(first)) and not first.keys().isdisjoint(_CONTENTS + _CALLS)  # type: ignore[union-attr]


def _regular(value: Any) -> Any:
    """Undo two of Arrow's forms: a map as a list of pairs, and a chat as one list for each key."""
    if isinstance(value, list):
        return {str(k): each for k, each in value} if value and type(value[0]) is tuple else value
    if isinstance(value, dict) and isinstance(roles := value.get("role", value.get("from")), list):
        lists = value.values()
        if all(isinstance(each, list) and len(each) == len(roles) for each in lists):
            return [dict(zip(value, row, strict=True)) for row in zip(*lists, strict=True)]
    return value


def shortened(value: Any, depth: int = 16) -> Any:
    """Give enough of a value to judge its column by."""
    value = _regular(value)
    if isinstance(value, str | bytes):
        return value[:_SAMPLED_CHARACTERS]
    if isinstance(value, list):
        return [shortened(each, depth - 1) for each in value[: _SAMPLED_ENTRIES if depth else 0]]
    if isinstance(value, dict):
        return {name: shortened(each, depth - 1) for name, each in value.items() if depth}
    return value


def roles_in(values: Iterable[Any]) -> set[str]:
    """Give the roles that speak in the chats among some values."""
    return {role for value in values for role in strings_by_role(value)} - {""}
