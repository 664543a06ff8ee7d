"""What scikit-learn, and this package's own conventions, ask of every public estimator."""

import inspect
import re

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.utils import estimator_checks as checks
from sklearn.utils import get_tags

import sklearn_lsh
from tests.catalogue import label, public_estimators, variant

ESTIMATORS = public_estimators()
ON_MATRICES = [each for each in ESTIMATORS if get_tags(each).input_tags.two_d_array]
TRANSFORMERS = [each for each in ON_MATRICES if hasattr(each, "transform")]
ONE_OF_EACH = list({type(each): each for each in reversed(ESTIMATORS)}.values())


@checks.parametrize_with_checks(ON_MATRICES)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        checks.check_do_not_raise_errors_in_init_or_set_params,
        checks.check_estimator_cloneable,
        checks.check_estimator_repr,
        checks.check_estimator_tags_renamed,
        checks.check_get_params_invariance,
        checks.check_mixin_order,
        checks.check_no_attributes_set_in_init,
        checks.check_parameters_default_constructible,
        checks.check_set_params,
        checks.check_valid_tag_types,
    ],
)
@pytest.mark.parametrize("estimator", [e for e in ESTIMATORS if e not in ON_MATRICES], ids=label)
def test_checks_that_apply_to_text(estimator, check):
    check(type(estimator).__name__, estimator)


@pytest.mark.parametrize("estimator", ON_MATRICES, ids=label)
def test_column_names(estimator):
    checks.check_dataframe_column_names_consistency(type(estimator).__name__, clone(estimator))


# The checks of set_output fit on a frame and transform an array on purpose.
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        checks.check_get_feature_names_out_error,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_global_output_transform_pandas,
    ],
)
@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=label)
def test_feature_names_and_set_output(transformer, check):
    check(type(transformer).__name__, clone(transformer))


@pytest.mark.parametrize("estimator", ONE_OF_EACH, ids=label)
def test_only_the_first_argument_is_positional(estimator):
    _, *others = inspect.signature(type(estimator)).parameters.values()
    assert [p.name for p in others if p.kind is not p.KEYWORD_ONLY] == []


@pytest.mark.parametrize("estimator", ONE_OF_EACH, ids=label)
def test_the_docstring_has_every_parameter_and_an_example(estimator):
    text = inspect.getdoc(type(estimator))
    documented = ", ".join(re.findall(r"^(\w[\w, ]*) :", text, re.M)).split(", ")
    assert set(estimator.get_params(deep=False)) <= set(documented)
    assert ">>>" in text


@pytest.mark.parametrize("estimator", ONE_OF_EACH, ids=label)
def test_a_senseless_parameter_is_named_and_leaves_nothing_fitted(estimator):
    X = np.random.default_rng(0).integers(3, size=(20, 4))
    for name in estimator.get_params(deep=False):
        broken = clone(estimator)
        setattr(broken, name, object())
        with pytest.raises((ValueError, TypeError), match=name):
            broken.fit(X, np.arange(20) % 2)
        assert vars(broken).keys() == vars(clone(estimator)).keys()


@pytest.mark.parametrize("estimator", ON_MATRICES, ids=label)
def test_fitting_is_silent_and_leaves_the_global_seed_alone(estimator, capsys):
    X = np.random.default_rng(0).integers(3, size=(20, 4))
    before = np.random.get_state()  # noqa: NPY002
    variant(estimator).fit(X, np.arange(20) % 2)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


def test_every_estimator_at_the_top_level_is_listed_as_public():
    classes = inspect.getmembers(sklearn_lsh, inspect.isclass)
    names = {name for name, kind in classes if issubclass(kind, BaseEstimator)}
    assert names == {type(each).__name__ for each in ESTIMATORS}
