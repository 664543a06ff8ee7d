"""What all the estimators share."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, SupportsIndex, TypeVar, cast

from sklearn.base import BaseEstimator

from sklearn_lsh._utils.callbacks import CallbackSupportMixin, reporting
from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh._utils.state import (
    FORMAT_VERSION,
    NewerReleaseError,
    blank,
    migrate,
    require,
    stored_name,
)

Method = TypeVar("Method", bound=Callable[..., Any])


def _parameter_names(cls: Any) -> list[str]:
    return list(inspect.signature(cls.__init__).parameters)[1:]


def _is_learnt(name: str) -> bool:
    return name in ("_seed", "_rounds_times") or (name.endswith("_") and not name.startswith("_"))


class Estimator(CallbackSupportMixin, BaseEstimator):
    """The base of every estimator in this package: progress callbacks, and a stored state.

    That state is the parameters, ``_seed`` and the public attributes that end in ``_``.
    """

    #: Attributes that a subclass stores in a form of its own, or works out again.
    _rebuilt: tuple[str, ...] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in ("fit", "fit_transform", "partial_fit"):
            if inspect.isfunction(vars(cls).get(name)):
                setattr(cls, name, reporting(vars(cls)[name]))

    def _fitted_state(self) -> dict[str, Any]:
        """Give what ``fit`` has learnt, as plain values."""
        return {n: v for n, v in vars(self).items() if _is_learnt(n) and n not in self._rebuilt}

    @classmethod
    def _upgrade(cls, version: int, state: dict[str, Any]) -> dict[str, Any]:
        """Turn a state that was stored in one format version into that of the next."""
        return state

    def _restore(self, fitted: dict[str, Any]) -> None:
        """Undo :meth:`_fitted_state`."""
        require(all(map(_is_learnt, fitted)), "it names attributes that no fit sets")
        self.__dict__.update(fitted)
        if "_seed" in fitted:
            check_integer("The stored seed", fitted["_seed"], 0, 2**64 - 1)
        if "n_features_in_" in fitted:
            check_integer("The stored n_features_in_", fitted["n_features_in_"], 1, 2**63 - 1)

    def _check_loaded(self) -> None:
        """Refuse fitted values from a file that could lead a kernel out of bounds."""

    def __getstate__(self) -> dict[str, Any]:
        own, fitted = vars(self), self._fitted_state()
        parameters = {name: own[name] for name in _parameter_names(type(self)) if name in own}
        # Such as callbacks, the choice of `set_output`, and the attributes of a user's subclass.
        covered = {*parameters, *fitted, *self._rebuilt}
        other = {name: value for name, value in own.items() if name not in covered}
        parts = {"parameters": parameters, "fitted": fitted, "other": other}
        return {"version": FORMAT_VERSION, **parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrate(type(self), state)
        if unknown := set(state["parameters"]) - set(_parameter_names(type(self))):
            raise NewerReleaseError(
                f"The stored {type(self).__name__} has the parameters {sorted(unknown)}, which "
                "only a newer release knows. Upgrade sklearn_lsh to load it."
            )
        if stored_name(type(self)):
            type(self).__init__(self, **state["parameters"])  # Gives new ones their defaults.
        self.__dict__.update(state["parameters"] | state.get("other", {}))
        self._restore(state["fitted"])

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # By name, so that a pickle outlives a move of the class to another private module.
        name = stored_name(type(self))
        return (blank, (name,), self.__getstate__()) if name else super().__reduce_ex__(protocol)


def atomic(method: Method) -> Method:
    """Leave the estimator as it was if the method fails or is interrupted.

    The method must replace attributes, never change their values in place.
    """

    @functools.wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(self.__dict__)
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Method, guarded)
