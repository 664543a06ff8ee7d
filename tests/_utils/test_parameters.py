import re

import numpy as np
import pytest

from sklearn_lsh._utils.parameters import check_flag, check_integer, check_option, check_real


@pytest.mark.parametrize("bad", [0, 11, 2.0, np.nan, True, np.True_, "3", None])
def test_a_bad_integer_is_shown_with_what_is_needed(bad):
    message = f"K must be an integer from 1 to 10; got {bad!r}."
    with pytest.raises(ValueError, match=re.escape(message)):
        check_integer("K", bad, 1, 10)


@pytest.mark.parametrize("ends", ["[]", "(]", "[)", "()"])
def test_the_brackets_decide_whether_an_end_is_allowed(ends):
    for value, allowed in [(0, "[" in ends), (1, "]" in ends), (0.5, True), (np.nan, False)]:
        if allowed:
            assert check_real("p", value, 0, 1, ends) == value
        else:
            with pytest.raises(ValueError, match=re.escape(f"{ends[0]}0, 1{ends[1]}")):
                check_real("p", value, 0, 1, ends)


def test_numpy_scalars_become_plain_values():
    checked = [
        check_integer("a", np.uint8(3)),
        check_real("b", np.float32(2)),
        check_flag("c", np.True_),
    ]
    assert [(value, type(value)) for value in checked] == [(3, int), (2, float), (True, bool)]


@pytest.mark.parametrize("bad", ["c", ["a"], None])
def test_a_bad_option_is_shown_with_the_good_ones(bad):
    with pytest.raises(ValueError, match="mode must be one of 'a', 'b'"):
        check_option("mode", bad, {"a": 1, "b": 2})
