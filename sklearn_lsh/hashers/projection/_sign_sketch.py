"""The name under which format 1 stores a centred SimHash."""

from typing import Any

from sklearn_lsh._utils.estimator import Estimator
from sklearn_lsh._utils.state import require
from sklearn_lsh.hashers.projection._centered_simhash import CENTERED
from sklearn_lsh.hashers.projection._hellinger import HellingerLSH
from sklearn_lsh.hashers.projection._p_stable import EuclideanLSH
from sklearn_lsh.hashers.projection._simhash import CosineLSH

_BY_SPACE = {kind._family: kind for kind in (HellingerLSH, EuclideanLSH, CosineLSH)}


class SignSketch(Estimator):
    """Turns, as it is loaded, into the public hasher that gives the same codes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = dict(state["parameters"], algorithm=CENTERED)
        space = parameters.pop("space", None)
        require(isinstance(space, str) and space in _BY_SPACE, "a sketch names no known space")
        self.__class__ = _BY_SPACE[space]  # type: ignore[assignment]
        self.__setstate__(state | {"parameters": parameters})
