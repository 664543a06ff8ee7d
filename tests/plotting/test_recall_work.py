import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline

from sklearn_lsh import LSHNeighbors, MinHashTransformer, ShingleVectorizer
from sklearn_lsh.plotting import RecallWorkDisplay

SPLIT = ShuffleSplit(1, test_size=10, random_state=0)
GRID = {"K": [2, 5], "L": [1, 12]}
SCORED = {"scoring": RecallWorkDisplay.scoring, "refit": "score", "cv": SPLIT}


def search():
    return LSHNeighbors(2, recall=0.9, random_state=0)


@pytest.mark.parametrize("container", [dict, pd.DataFrame])
def test_it_marks_what_the_plain_grid_search_elects(sets, container):
    plain = GridSearchCV(search(), GRID, cv=SPLIT).fit(sets)
    results = GridSearchCV(search(), GRID, **SCORED).fit(sets).cv_results_
    display = RecallWorkDisplay.from_cv_results(container(results), target_recall=0.9)
    train, test = next(SPLIT.split(sets))
    stats = search().set_params(**plain.best_params_).fit(sets[train]).search_stats(sets[test])
    assert_allclose(display.best_.get_xydata(), [[stats.work, stats.recall]])
    assert display.best_.get_label() == "Elected: K={K}, L={L}".format(**plain.best_params_)
    assert len(display.points_.get_xdata()) == 4
    display.figure_.canvas.draw()


def test_a_pipeline_is_measured_at_its_last_step(sets):
    tokens = [np.flatnonzero(row).tolist() for row in sets]
    pipe = Pipeline([("sets", ShingleVectorizer("tokens")), ("lsh", search())])
    results = GridSearchCV(pipe, {"lsh__K": [2], "lsh__L": [30]}, **SCORED).fit(tokens).cv_results_
    display = RecallWorkDisplay.from_cv_results(results)
    assert display.labels == ["K=2, L=30"]
    assert display.recall[0] > 0.9


@pytest.mark.filterwarnings("ignore")
def test_a_setting_that_failed_is_not_drawn(sets):
    results = GridSearchCV(search(), {"K": [0, 2], "L": [9]}, **SCORED).fit(sets).cv_results_
    display = RecallWorkDisplay.from_cv_results(results)
    assert display.best_index == 1
    assert len(display.frontier_.get_xdata()) == 1


def test_the_frontier_is_the_best_recall_so_far():
    display = RecallWorkDisplay(recall=[0.9, 0.5, 0.7, 1], work=[0.2, 0.1, 0.3, 0.4]).plot()
    assert_allclose(display.frontier_.get_data(), [[0.1, 0.2, 0.3, 0.4], [0.5, 0.9, 0.9, 1]])
    assert display.best_ is None


def test_a_cross_marks_what_the_tables_find_alone():
    measures = {"recall": [0.98, 0.9], "work": [0.9, 0.1], "table_recall": [0.1, 0.9]}
    display = RecallWorkDisplay(**measures, fallback=[0.85, 0]).plot()
    assert_allclose(display.tables_.get_xydata(), [[0.9, 0.1]])
    assert [text.get_text() for text in display.ax_.texts] == ["85%"]


def test_errors_say_what_to_do(sets):
    plain = GridSearchCV(search(), {"K": [2], "L": [2]}, cv=SPLIT).fit(sets)
    for wrong in (plain.cv_results_, plain):
        with pytest.raises(ValueError, match=r"scoring=RecallWorkDisplay\.scoring"):
            RecallWorkDisplay.from_cv_results(wrong)
    with pytest.raises(ValueError, match="got MinHashTransformer"):
        RecallWorkDisplay.scoring(MinHashTransformer().fit(sets), sets)
    with pytest.raises(ValueError, match="shapes"):
        RecallWorkDisplay(recall=[1, 1], work=[1]).plot()
    with pytest.raises(ValueError, match="best_index"):
        RecallWorkDisplay(recall=[1], work=[1], best_index=1).plot()
