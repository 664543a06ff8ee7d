"""Files that are cut, corrupted, from the future, or wrong under a right checksum."""

import contextlib
import json
import os
import pickle
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lsh import LSHNeighbors, MinHashTransformer, load, save
from sklearn_lsh._utils.state import FORMAT_VERSION
from sklearn_lsh.persistence import _container
from tests.catalogue import label
from tests.families import assert_same_answers, families, jaccard
from tests.persistence.fitted import ROWS, answers, fit, forms


@pytest.fixture
def path(tmp_path):
    return tmp_path / "index.lsh"


def parse(data):
    """Read a file from doc/format.rst alone."""
    magic, _, checksum, header_size, size = struct.unpack_from("<8sIIQQ", data)
    assert (magic, size) == (b"\x89SKLSH\r\n", len(data))
    assert zlib.crc32(data[-header_size:]) == checksum
    header, at, arrays = json.loads(data[-header_size:]), 64, []
    for entry in header["arrays"]:
        array = np.frombuffer(data, entry["dtype"], int(np.prod(entry["shape"])), at)
        arrays.append(array.reshape(entry["shape"]).copy())
        at += array.nbytes + -array.nbytes % 64
    return header["root"], arrays


def assemble(root, arrays, version=1, **claims):
    """Write one in the same way."""
    blocks = [array.tobytes() + bytes(-array.nbytes % 64) for array in arrays]
    table = [
        {"dtype": array.dtype.str, "shape": array.shape, "crc32": zlib.crc32(block), **claims}
        for array, block in zip(arrays, blocks, strict=True)
    ]
    header, body = json.dumps({"arrays": table, "root": root}).encode(), b"".join(blocks)
    sizes = len(header), 64 + len(body) + len(header)
    start = struct.pack("<8sIIQQ28x", b"\x89SKLSH\r\n", version, zlib.crc32(header), *sizes)
    return start + struct.pack("<I", zlib.crc32(start)) + body + header


def saved(estimator, path):
    save(estimator, path)
    return path.read_bytes()


@pytest.mark.parametrize("mmap", [False, True])
def test_any_cut_or_changed_byte_is_reported(mmap, path):
    data = saved(LSHNeighbors(K=2, L=2).fit(ROWS[:6]), path)
    for at in [*range(80), *range(80, len(data), 13), len(data) - 1]:
        flipped = data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]
        for problem, content in (("truncated", data[:at]), ("corrupted", flipped)):
            (damaged := path.with_name(f"{at}{problem[0]}")).write_bytes(content)
            with pytest.raises(ValueError, match=f"is {problem}"):
                load(damaged, mmap=mmap)
    path.write_bytes(data + b"\n")
    with pytest.raises(ValueError, match="is corrupted: 1 bytes follow"):
        load(path, mmap=mmap)


def test_a_newer_file_says_so(path):
    root, arrays = parse(saved(MinHashTransformer(), path))
    path.write_bytes(assemble(root, arrays, version=FORMAT_VERSION + 1))
    with pytest.raises(ValueError, match=rf"newer format version {FORMAT_VERSION + 1}.*Upgrade"):
        load(path)
    root["estimator"]["parameters"]["novelty"] = 1
    path.write_bytes(assemble(root, arrays))
    with pytest.raises(ValueError, match=r"novelty.*newer release"):
        load(path)


def test_a_pickle_is_not_opened(path):
    path.write_bytes(pickle.dumps(MinHashTransformer()))
    with pytest.raises(ValueError, match=r"not written by sklearn_lsh\.save.*joblib\.load"):
        load(path)


@pytest.mark.parametrize("name", ["os.system", "KNeighborsClassifier", "Runner", "Estimator.fit"])
def test_only_our_own_estimators_are_built(name, path):
    root, arrays = parse(saved(MinHashTransformer(), path))
    root["estimator"]["class"] = name
    path.write_bytes(assemble(root, arrays))
    with pytest.raises(ValueError, match=name):
        load(path)


@pytest.mark.parametrize(
    "claims", [{"shape": [2**40]}, {"shape": [-1]}, {"dtype": "|O"}, {"dtype": "<U0"}], ids=str
)
def test_a_false_table_of_arrays_takes_no_memory(claims, path):
    path.write_bytes(assemble(*parse(saved(fit(LSHNeighbors()), path)), **claims))
    with pytest.raises(ValueError, match="is corrupted"):
        load(path)


def test_deep_nesting_is_refused(path):
    path.write_bytes(assemble(json.loads("[" * 200 + "]" * 200), []))
    with pytest.raises(ValueError, match="nest more than"):
        load(path)


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_a_cache_of_an_unknown_kind_is_built_again(algorithm, path):
    index = LSHNeighbors(algorithm=algorithm, random_state=0).fit(X := families(600))
    root, arrays = parse(saved(index, path))
    text = json.dumps(root)
    assert text.count('["kind", "') == 1
    path.write_bytes(assemble(json.loads(text.replace('["kind", "', '["kind", "new-')), arrays))
    assert_same_answers(load(path), index, X)


def test_a_mapped_file_is_read_late_and_gives_no_wrong_distance(path, monkeypatch):
    monkeypatch.setattr(_container, "LEAST_MAPPED", 1)
    data = saved(LSHNeighbors(K=1, L=4, random_state=0).fit(X := families(200)), path)
    _, arrays = parse(data)

    def damaged(array, name):
        noise = np.random.default_rng(0).bytes(array.nbytes // 2)
        path.with_name(name).write_bytes(data.replace(array.tobytes()[: len(noise)], noise))
        return load(path.with_name(name), mmap=True)

    bad_rows = damaged(next(a for a in arrays if a.dtype == np.int32), "rows")
    for _ in range(2):
        with pytest.raises(ValueError, match="is corrupted"):
            bad_rows.kneighbors(X)
    bad_tables = damaged(next(a for a in arrays if a.shape == (4, 200)), "tables")
    distances, indices = bad_tables.kneighbors(X)
    assert_allclose(distances, np.take_along_axis(jaccard(X, X), indices, axis=1))
    with pytest.raises(ValueError, match="is corrupted"):
        save(bad_tables, path)


def wrong_arrays(array):
    yield array[..., :-1]
    yield np.concatenate([array, array], axis=-1)
    if array.size and array.dtype.kind in "iuf":
        yield array[..., ::-1]
        huge = np.nan if array.dtype.kind == "f" else np.iinfo(array.dtype).max
        for value in (huge, np.array(-3).astype(array.dtype)):
            changed = array.copy()
            changed.flat[array.size // 2] = value
            yield changed


def wrong_trees(node):
    """Give copies of a JSON value with one number changed."""
    if type(node) in (int, float):
        yield from (-1, type(node)(0), 2 * node + 1)
    elif isinstance(node, list):
        for i, item in enumerate(node[: 2 if len(node) > 24 else None]):
            yield from ([*node[:i], wrong, *node[i + 1 :]] for wrong in wrong_trees(item))
    elif isinstance(node, dict):
        for key in sorted(node.keys() - {"version", "array"}):
            yield from (node | {key: wrong} for wrong in wrong_trees(node[key]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", forms(), ids=label)
def test_wrong_contents_stay_within_bounds(estimator, path, monkeypatch):
    """With NUMBA_BOUNDSCHECK=1 a stray read is an IndexError; without, it may be a crash."""
    monkeypatch.setattr(_container, "LEAST_MAPPED", 1)
    root, arrays = parse(saved(fit(estimator), path))
    files = [(wrong, arrays) for wrong in wrong_trees(root)]
    for i, array in enumerate(arrays):
        files += [(root, [*arrays[:i], a, *arrays[i + 1 :]]) for a in wrong_arrays(array)]
    if os.environ.get("HYPOTHESIS_PROFILE") != "thorough":
        files = files[:: len(files) // 40 + 1]
    n_answered = 0
    for number, contents in enumerate(files):
        (damaged := path.with_name(str(number))).write_bytes(assemble(*contents))
        with contextlib.suppress(ValueError):
            answers(load(damaged, mmap=bool(number % 2)))
            n_answered += 1
    assert n_answered  # Some changes are harmless, so the kernels did run.
