"""Which text is compared: several columns, nested values, chats, and guesses about them."""

import json
import shlex
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.files import LONG, PROMPT, SHORTER, A, B, C, load, openai, save, sharegpt, tree

NESTED = [".jsonl", ".json", ".parquet", ".arrow", ""]
ALL = [*NESTED, ".csv", ".tsv"]


def kept(dedupe, records, suffix, line="", *more):
    """Give the positions of the records that stay, which must be as they were."""
    save(f"in{suffix}", [{"n": n, **record} for n, record in enumerate(records)])
    dedupe(f"in{suffix} -o out{suffix} {line}", *more)
    before, after = load(f"in{suffix}"), load(f"out{suffix}")
    assert after == [before[record["n"]] for record in after]
    return [record["n"] for record in after]


def parts(question):
    return [{"role": "user", "content": [{"type": "text", "text": question}]}]


@pytest.mark.parametrize("suffix", NESTED)
@pytest.mark.parametrize(
    ("label", "nest"),
    [
        ({"source": "web"}, openai),
        ({"id": "a1"}, sharegpt),
        ({"lang": "en"}, parts),
        ({"kind": "page"}, lambda text: {"body": text, "size": 1}),
        ({"kind": "page"}, str.split),
    ],
)
def test_a_label_beside_nested_text_is_refused_with_a_command_that_works(
    dedupe, suffix, label, nest
):
    save(f"in{suffix}", [{**label, "my data": nest(text)} for text in (A, B, A, C)])
    before = tree()
    err = dedupe(f"in{suffix} -o out{suffix} -q", status=1).err
    assert tree() == before
    assert "  {}: {}\n".format(*next(iter(label.items()))) in err
    _, _, *command = shlex.split(err.rpartition("For example: ")[2])
    assert command[-2:] == ["--column", "my data"]
    dedupe("", *command)
    assert load(f"out{suffix}") == [load(f"in{suffix}")[row] for row in (0, 1, 3)]


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet"])
@pytest.mark.parametrize(
    ("record", "line"),
    [
        (lambda text: {"body": text, "tags": ["news", "web"], "vector": [0.5]}, ""),
        (lambda text: {"messages": openai(text)}, ""),
        (lambda text: {"messages": openai(text), "id": text[:3]}, "--id-column id"),
        (lambda text: {"text": text, "messages": openai(A)}, ""),
        (lambda text: {"meta": {"body": text, "site": PROMPT}}, "--column Meta.Body"),
        (lambda text: {"meta.body": text, "meta": {"body": A}}, "--column meta.body"),
        (lambda text: {"a": [{"b": {"c": text}, "d": PROMPT}]}, "--column a.b.c"),
        (lambda text: {"a": [PROMPT, text]}, "--column a.1"),
        (lambda text: {"chat": sharegpt(text, PROMPT)}, "--column chat.user"),
        (lambda text: {"body": {"model": "m", "messages": openai(text)}}, "--column body"),
        (lambda text: {"chat": {"role": ["system", "user"], "content": [PROMPT, text]}}, ""),
    ],
)
def test_the_text_is_found(dedupe, suffix, record, line):
    assert kept(dedupe, list(map(record, (A, B, A, C))), suffix, line) == [0, 1, 3]


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet", ".csv"])
def test_a_guessed_column_of_labels_is_loud(dedupe, suffix):
    save(f"in{suffix}", [{"source": "web", "n": n} for n in range(3)])
    assert "looks like a label" in dedupe(f"in{suffix} -q").err
    assert dedupe(f"in{suffix} -q --column source").err == ""


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet", ".csv"])
def test_a_guessed_column_by_which_most_records_go_is_loud(dedupe, suffix):
    save(f"in{suffix}", [{"source": f"the crawl of day {n % 200}", "n": n} for n in range(500)])
    assert "'source', which was guessed" in dedupe(f"in{suffix} -q").err
    assert dedupe(f"in{suffix} -q --column source").err == ""


def test_labels_are_noticed_beyond_the_first_row_group(dedupe):
    table = pa.table({"source": ["web", "news"] * 2 + ["blog"], "n": range(5)})
    pq.write_table(table, "in.parquet", row_group_size=2)
    assert "looks like a label" in dedupe("in.parquet -q").err


@pytest.mark.parametrize("suffix", [".json", ".parquet", ".csv"])
def test_the_command_to_copy_names_a_short_answer_too(dedupe, suffix):
    pairs = [(A, "yes"), (A, "no"), (B, "no"), (A, "yes")]
    save(f"in{suffix}", [{"id": f"r{n}", "q": q, "a": a} for n, (q, a) in enumerate(pairs)])
    assert dedupe(f"in{suffix}", status=1).err.endswith(f"in{suffix} --column q --column a\n")


@pytest.mark.parametrize("suffix", [".json", ".parquet", ".csv"])
def test_one_of_several_fields_may_be_blank_without_a_warning(dedupe, suffix):
    save(f"in{suffix}", [{"task": f"Name {n} rivers", "input": A * (n < 3)} for n in range(30)])
    assert dedupe(f"in{suffix} -q --column task --column input").err == ""


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet"])
@pytest.mark.parametrize("nest", [lambda n: [n, 1], lambda n: {"start": [n]}])
def test_nested_numbers_do_not_count_and_that_is_loud(dedupe, suffix, nest):
    save(f"in{suffix}", [{"q": A, "span": nest(n)} for n in range(3)])
    assert "only strings in those" in dedupe(f"in{suffix} -q --column q --column span").err


@pytest.mark.parametrize("line", ["", "--exact"])
@pytest.mark.parametrize(
    "more",
    [
        lambda n: {"tool_calls": [{"function": {"name": "add", "arguments": {"x": n}}}]},
        lambda n: {"content": [{"type": "tool_use", "name": "add", "input": {"x": n}}]},
        lambda n: {"content": "Yes", "reasoning_content": (B, C)[n]},
    ],
)
def test_numbers_in_calls_and_reasoning_count(dedupe, more, line):
    chats = [[{"role": "user", "content": A}, {"role": "assistant", **more(n)}] for n in (0, 1, 0)]
    assert kept(dedupe, [{"messages": chat} for chat in chats], ".jsonl", line) == [0, 1]


def test_chats_in_a_string_are_loud(dedupe):
    save("in.csv", [{"messages": json.dumps(openai(text))} for text in (A, B)])
    assert "written out as one string" in dedupe("in.csv -q").err


@pytest.mark.parametrize("suffix", NESTED)
def test_each_role_of_a_chat_must_match(dedupe, in_parts, suffix):
    chats = [openai(f"Question {n} of many is this") for n in range(12)]
    chats += [openai(LONG), openai(SHORTER), openai(LONG, A), openai(LONG)[1:], openai(A, LONG)]
    assert kept(dedupe, [{"messages": chat} for chat in chats], suffix) == [*range(13), 14, 15, 16]


def test_images_and_calls_count_apart(dedupe):
    def chat(question, image, argument, call):
        content = [{"type": "text", "text": question}, {"type": "image_url", "image_url": image}]
        calls = [{"id": call, "function": {"name": "look", "arguments": argument}}]
        return [{"role": "user", "content": content}, {"role": "assistant", "tool_calls": calls}]

    chats = [(A, PROMPT, B, "1"), (C, PROMPT, B, "1"), (A, LONG, B, "1"), (A, PROMPT, C, "1")]
    records = [{"messages": chat(*own)} for own in [*chats, (A, PROMPT, B, "2")]]
    assert kept(dedupe, records, ".jsonl") == [0, 1, 2, 3]


SHOPS = [("Anna's Bakery", "Oslo"), ("Bob's Bikes", "Oslo"), ("Anna's Bakery", "Bergen")]
SHOPS += [
    ("ANNA'S BAKERY", "Oslo"),
    ("Bob's Bikes", None),
    ("Bob's Bikes", ""),
    ("Oslo", "Bob's Bikes"),
]


@pytest.mark.parametrize("suffix", ALL)
@pytest.mark.parametrize(
    ("line", "expected"),
    [("", [0, 1, 2, 4, 6]), ("--combine joined", [0, 1, 2, 4]), ("--exact", [0, 1, 2, 3, 4, 6])],
)
def test_every_repeated_column_counts(dedupe, suffix, line, expected):
    records = [{"name": name, "city": city} for name, city in SHOPS]
    assert kept(dedupe, records, suffix, f"--column name --column city {line}") == expected


@pytest.mark.parametrize(
    "line", ["--threshold 0.5 --threshold 1", "--id-column text --id-column n"]
)
def test_another_repeated_option_is_loud(dedupe, line):
    save("in.csv", [{"n": 1, "text": A}])
    assert "takes one value" in dedupe(f"in.csv -q {line}").err


@pytest.mark.parametrize("other", ALL)
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--column problem --against-column question", [2]),
        (
            "--column problem --column solution --against-column question --against-column answer",
            [1, 2],
        ),
        ("--column problem --column solution --against-column question --contains", []),
    ],
)
def test_the_other_files_have_their_own_columns(dedupe, other, line, expected):
    save(f"test{other}", [{"question": A, "answer": B}])
    records = [{"problem": p, "solution": s} for p, s in [(A, B), (A, C), (B, A)]]
    assert kept(dedupe, records, ".jsonl", f"--against test{other} {line}") == expected


def test_a_refusal_names_the_option_for_the_other_files(dedupe):
    save("in.jsonl", [{"problem": A}])
    save("test.jsonl", [{"question": A, "answer": B}])
    for line in ("", "--against-column nothing"):
        err = dedupe(f"in.jsonl --against test.jsonl {line}", status=1).err
        assert err.endswith("test.jsonl --against-column question --against-column answer\n")


@pytest.mark.parametrize(
    ("record", "line"),
    [
        ({"chat": [{"from": "system", "value": PROMPT}, *sharegpt(A)]}, ""),
        ({"chat": openai(A)}, "--contains"),
        ({"chat": openai(A)}, "--exact"),
        ({"question": A}, "--contains"),
        ({"q": A, "a": "Yes, that is so."}, "--against-column q --against-column a"),
    ],
)
def test_a_shared_prompt_matches_nothing_in_the_other_files(dedupe, record, line):
    save("test.jsonl", [record])
    records = [{"messages": openai(text)} for text in (B, A, C)]
    assert kept(dedupe, records, ".jsonl", f"--against test.jsonl {line}") == [0, 2]


@pytest.mark.parametrize("suffix", [".jsonl", ".csv", ".parquet"])
def test_exact_counts_signs_case_and_spaces(dedupe, suffix):
    texts = [
        "x = a + b",
        "x = a - b",
        "X = a + b",
        " x = a + b",
        "x = a + b ",
        "x = a + b",
        "+",
        "+",
    ]
    assert kept(dedupe, [{"text": t} for t in texts], suffix, "--exact") == [0, 1, 2, 3, 4, 6]


@pytest.mark.parametrize("line", ["", "--exact"])
def test_what_is_ignored_does_not_count_and_is_kept(dedupe, line):
    texts = [f"/* {PROMPT} */{A}", f"/* {PROMPT} */{B}", f"<b>{A}</b>"]
    ignored = "--ignore", r"/\*.*?\*/", "--ignore", "</?b>"
    assert kept(dedupe, [{"text": text} for text in texts], ".jsonl", line, *ignored) == [0, 1]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("docs --column body", 0, "--column has no effect"),
        ("docs --id-column id", 0, "--id-column has no effect"),
        ("in.jsonl --against docs --against-column a", 0, "--against-column has no effect"),
        ("in.jsonl --no-header", 0, "--no-header has no effect"),
        ("in.jsonl --quoting none", 0, "--quoting has no effect"),
        ("in.parquet --encoding latin-1", 0, "--encoding has no effect"),
        ("in.jsonl --combine each", 0, "--combine has no effect"),
        ("in.jsonl --column chat --combine joined", 0, "makes all chats alike"),
        ("in.jsonl --column chat --against in.parquet", 0, "give --contains"),
        ("in.jsonl --column tokens", 0, "2 of 2 records have no text"),
        ("in.jsonl --column chat.nothing", 1, "no column 'chat.nothing'"),
        ("docs --mark -o out", 1, "read as a document"),
        ("in.jsonl --mark", 2, "needs --output"),
        ("in.jsonl --against-column a", 2, "needs --against"),
        ("in.jsonl --exact --threshold 0.5", 2, "--threshold cannot apply"),
        ("in.jsonl --against docs --contains --combine each", 2, "cannot apply"),
        ("in.jsonl --ignore (", 2, "no regular expression"),
    ],
)
def test_an_option_that_cannot_apply_is_loud(dedupe, line, status, message):
    save("in.jsonl", [{"text": text, "chat": openai(text), "tokens": [1]} for text in (A, B)])
    save("in.parquet", [{"text": A}])
    Path("docs").mkdir()
    for name in "ab":
        Path(f"docs/{name}.txt").write_text(A)
    assert message in dedupe(f"{line} -q", status=status).err
