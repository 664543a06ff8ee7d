"""scikit-learn's callbacks follow every fit."""

import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_lsh import Deduplicator, LSHNeighbors, ShingleVectorizer
from tests.catalogue import public_estimators
from tests.families import families
from tests.persistence.fitted import LABELS, TEXTS, inputs

callback = pytest.importorskip("sklearn.callback")


class Recorder(callback.FitCallback):
    def __init__(self):
        self.events = []

    def setup(self, estimator, context):
        self.events.append("setup")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"begin {context.task_name}")

    def on_fit_task_end(self, estimator, context):
        self.events.append(f"end {context.task_name}")

    def teardown(self, estimator, context):
        self.events.append("teardown")


@pytest.mark.parametrize(
    "estimator", {type(e): e for e in public_estimators()}.values(), ids=lambda e: type(e).__name__
)
def test_fit_is_one_task(estimator):
    recorder = Recorder()
    clone(estimator).set_callbacks(recorder).fit(inputs(estimator), LABELS)
    events = recorder.events
    assert events[:2] + events[-2:] == ["setup", "begin fit", "end fit", "teardown"]
    assert events.count("begin fit") == 1


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_long_stages_report_each_block(n_jobs):
    recorder = Recorder()
    found = Deduplicator(K=4, L=8, n_jobs=n_jobs).set_callbacks(recorder)
    found.partial_fit(families(3000, n_families=1000, noise=0.02))
    events = recorder.events
    stage = events[events.index("begin Searching") : events.index("end Searching")]
    assert stage.count("end block") >= 2
    assert events.count("setup") == 1


def test_a_failed_fit_tears_down_and_changes_nothing():
    index = LSHNeighbors().set_callbacks(recorder := Recorder())
    before = dict(vars(index))
    with pytest.raises(ValueError, match="strings"):
        index.fit(TEXTS)
    assert recorder.events == ["setup", "begin fit", "teardown"]
    assert vars(index) == before


@pytest.mark.filterwarnings("error")
def test_the_progress_bar_of_a_pipeline_reaches_its_steps(capsys):
    pytest.importorskip("rich")
    pipeline = make_pipeline(ShingleVectorizer(), Deduplicator(K=2, L=4))
    pipeline.set_callbacks(callback.ProgressBar()).fit(TEXTS)
    assert "100%" in capsys.readouterr().out.splitlines()[-1]
