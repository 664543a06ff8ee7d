"""A call that worked in a release works in every later one."""

import json

from tests.golden.signatures import PATH, public_signatures


def test_released_signatures_only_gain_optional_parameters():
    now = public_signatures()
    for name, released in json.loads(PATH.read_text()).items():
        assert set(released) <= set(now[name]), name
        positional = [parameter for parameter in released if "POSITIONAL" in parameter]
        assert now[name][: len(positional)] == positional, name
        assert not [new for new in set(now[name]) - set(released) if new.endswith(" ")], name
