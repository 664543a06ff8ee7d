"""Add the estimators that have no golden entry yet: ``python -m tests.golden.make``.

Each format version has one archive. An entry is a saved file, a pickle and the answers of one
estimator. Entries stand for what users have on their disks, so none is ever replaced.
"""

import io
import pickle
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np

import sklearn_lsh as lsh
from sklearn_lsh._utils.state import FORMAT_VERSION
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._registry import METRICS
from sklearn_lsh.neighbors._segments import Collection, Segment
from tests.catalogue import label
from tests.persistence.fitted import ROWS, answers, fit, forms

FOLDER = Path(__file__).parent
_METRIC_PARAMS = {
    "rational": {"similarity": (1, 0.5, 0, 2)},
    "minkowski": {"p": 3},
    "seuclidean": {"V": np.arange(1.0, 13)},
    "mahalanobis": {"VI": np.eye(12) + 0.1},
}
IDS = {"integers": list(range(-7, 41)), "strings": [f"é{n}" for n in range(48)]}


def main():
    by_metric = [
        lsh.LSHNeighbors(metric=metric, metric_params=_METRIC_PARAMS.get(metric), random_state=0)
        for metric in METRICS
    ]
    path = FOLDER / f"format-{FORMAT_VERSION}.zip"
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for estimator in [*forms(), *by_metric]:
            name = f"{type(estimator).__name__}-{zlib.crc32(label(estimator).encode()):08x}"
            if f"{name}.lsh" not in archive.namelist():
                for suffix, content in entry(fit(estimator)).items():
                    archive.writestr(name + suffix, content)
                print(f"Added {name}: {label(estimator)}")
        for kind, ids in IDS.items():
            if f"LSHNeighbors-{kind}.lsh" not in archive.namelist():
                index = lsh.LSHNeighbors(random_state=0).fit(ROWS, ids=ids).remove(ids=ids[3:5])
                for suffix, content in entry(index).items():
                    archive.writestr(f"LSHNeighbors-{kind}{suffix}", content)
        if "LSHNeighbors-lifted.lsh" not in archive.namelist():
            for suffix, content in entry(lifted()).items():
                archive.writestr(f"LSHNeighbors-lifted{suffix}", content)


def lifted():
    """Give few rows the plan that only many get: a sketch with no hasher."""
    index = fit(lsh.LSHNeighbors(metric="inner_product", random_state=0))
    old, plan = index._collection, Plan("sketch", 0.95, 0.95, k=6)
    segment = Segment(old.metric, plan, [old.rows().to_dense()], len(old))
    index._keep(Collection(old.metric, old.seed, plan, len(old), (segment,)))
    return index


def entry(fitted):
    with tempfile.TemporaryDirectory() as folder:
        lsh.save(fitted, path := Path(folder, "saved"))
        saved = path.read_bytes()
    np.savez(expected := io.BytesIO(), *answers(fitted))
    return {".lsh": saved, ".pickle": pickle.dumps(fitted, 4), ".npz": expected.getvalue()}


if __name__ == "__main__":
    main()
