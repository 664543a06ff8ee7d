"""The kernel that reads JSON agrees with Python's parser, on good records and on damaged ones."""

import json
import random

import numpy as np
import pytest

from sklearn_lsh.records._json_strings import strings_under

PIECES = [*'"\\/\b\f\n\r\t\0 {}[],:\x7f\x80é\u07ff\u0800表\uffff😀\U0010ffff', "text", "w" * 29]
SCALARS = [None, True, False, 0, -0.0, 12, -1.5e-30, 1e22, float("nan")]
DAMAGE = [*'"\\{}[],:-+.0eEu1 \n', "null", "\\ud83d", "\\ude00", "\\/", '"text":"w",', ""]


def string(rng):
    return "".join(rng.choices(PIECES, k=rng.randrange(12)))


def value(rng, depth):
    kind, size = rng.randrange(4 if depth else 2), range(rng.randrange(3))
    if kind < 2:
        return string(rng) if kind else rng.choice(SCALARS)
    if kind == 2:
        return [value(rng, depth - 1) for _ in size]
    return {rng.choice(["text", string(rng)]): value(rng, depth - 1) for _ in size}


def record(rng):
    items = [(name, value(rng, 3)) for name in ("texts", "tex", "", "é")[: rng.randrange(5)]]
    items += [("text", rng.choice([None, *[string(rng)] * 5]))] * (rng.random() < 0.9)
    style = {"ensure_ascii": rng.random() < 0.5, "indent": rng.choice([None, None, 1])}
    return json.dumps(dict(rng.sample(items, len(items))), **style) + rng.choice(["", "\r\n"])


def read(records, key="text"):
    encoded = [own.encode() for own in records]
    edges = np.cumsum([0, *map(len, encoded)])
    found = strings_under(key, b"".join(encoded), np.column_stack([edges[:-1], edges[1:]]))
    if found is None:
        return None
    data, starts, has_key = found
    texts = [part.tobytes().decode() for part in np.split(data, starts[1:-1])]
    return list(zip(texts, has_key.tolist(), strict=True))


def parsed(text):
    found = json.loads(text, strict=False)
    own = found.get("text")
    return "" if own is None or own != own else own, "text" in found


def test_good_records_are_read():
    rng = random.Random(0)
    records = [record(rng) for _ in range(3000)]
    assert read(records) == list(map(parsed, records))


def test_a_damaged_record_is_declined_or_read_as_python_reads_it():
    rng, n_read = random.Random(0), 0
    for _ in range(20_000):
        text = record(rng)
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(DAMAGE) + text[at + rng.randrange(3) :]
        if found := read([text, "{}"]):
            assert found == [parsed(text), ("", False)], text
            n_read += 1
    assert 2000 < n_read < 18_000


@pytest.mark.parametrize(
    "text",
    [
        *(f'{{"text": {own}}}' for own in ("1", "true", "[]", '{"text": "a"}', r'"\ud83d"')),
        *(f'{{"n": {own}}}' for own in ("01", "1.", "-", "1e", "1e+", "fals", "[1,]", "[}")),
        *("", "[]", '"text"', "{}{}", "{},", '{"text"}', '{"text": "a",}', '{"text": "a\\'),
        '{"n": ' + "[" * 70 + "]" * 70 + "}",
    ],
)
def test_what_is_unusual_is_declined(text):
    assert read([text]) is None


def test_a_key_may_be_escaped_or_repeated():
    records = [r'{"\u00e9": "a"}', '{"é": "long", "é": "b"}', '{"é": "c", "é": null}']
    assert read(records, "é") == [("a", True), ("b", True), ("", True)]
