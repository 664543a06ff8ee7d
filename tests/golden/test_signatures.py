"""A call that worked in a release works in every later one."""

import json

from tests.golden.signatures import PATH, as_released, public_signatures


def test_released_signatures_only_gain_optional_parameters():
    signatures = public_signatures()
    for name, released in json.loads(PATH.read_text()).items():
        now = as_released(signatures[name], released)
        assert set(released) <= set(now), name
        positional = [parameter for parameter in released if "POSITIONAL" in parameter]
        assert now[: len(positional)] == positional, name
        assert not [new for new in set(now) - set(released) if new.endswith(" ")], name
