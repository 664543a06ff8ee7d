import numpy as np
import pytest

from sklearn_lsh import KreinMILTransformer
from sklearn_lsh.theory import krein_error_bound
from tests.joint_counts import textbook_losses, word_table


@pytest.mark.parametrize(("error", "n_classes"), [(0.1, 2), (0.01, 20)])
def test_the_papers_choice_of_J_and_step_meets_its_error(error, n_classes):
    step = error / (4 * (1 + n_classes))
    n_frequencies = int(np.ceil(np.log(8 * (1 + n_classes) / error) / step))
    # Rounding J up lowers the truncation error, half of the whole, by at most a factor e^step.
    assert error * (1 - step / 2) <= krein_error_bound(n_frequencies, step, n_classes) <= error


@pytest.mark.parametrize(("n_frequencies", "step"), [(1, 2.0), (4, 0.01), (500, 0.01)])
def test_the_features_keep_to_the_bound(n_frequencies, step):
    X = word_table(10, 2)
    krein = KreinMILTransformer(n_frequencies=n_frequencies, step=step).fit(X)
    errors = krein.embed(X) @ krein.embed(X, side="right").T - textbook_losses(X, X)
    assert np.abs(errors).max() <= krein_error_bound(n_frequencies, step, 2)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [((0, 0.1, 2), "n_frequencies"), ((4, 0, 2), "step"), ((4, 0.1, 1), "n_classes")],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(ValueError, match=name):
        krein_error_bound(*arguments)
