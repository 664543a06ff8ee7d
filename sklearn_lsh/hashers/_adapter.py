"""A hasher, ours or a user's, as a part of another."""

import contextlib
import sys
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.state import stored_classes
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.hashers._base import Hasher
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._registry import get_metric, plain_metrics

_CONTRACT = ("get_params", "set_params", "fit", "transform", "collision_probability")


def check_contract(hasher: Any, name: str = "hasher") -> None:
    """Refuse an object that is no hasher."""
    if isinstance(hasher, type) or not all(hasattr(hasher, method) for method in _CONTRACT):
        raise ValueError(
            f"{name} must be an instance such as MinHashTransformer(), with the methods "
            f"{', '.join(_CONTRACT)}; got {hasher!r}."
        )
    if not isinstance(hasher, Hasher) and "n_hashes" not in hasher.get_params():
        raise ValueError(f"{name} must have the parameter n_hashes, and {hasher!r} does not.")


def check_nested_parameters(estimator: Any, params: dict[str, Any]) -> None:
    """Refuse ``hasher__gamma`` and the like for a search that was given no hasher."""
    nested = [name for name in params if name.startswith("hasher__")]
    if not nested or params.get("hasher", estimator.hasher) is not None:
        return
    metric = params.get("metric", estimator.metric)
    wanted, choices = {name.split("__")[1] for name in nested}, []
    with contextlib.suppress(ValueError):  # A bad metric is for `fit` to report.
        chosen = get_metric(metric, params.get("metric_params", estimator.metric_params))
        choices = [each for each in _plain_hashers() if each._suits(chosen)]
    fitting = [each for each in choices if wanted <= each.get_params().keys()]
    advice = f"No default hasher for metric={metric!r} has that parameter; pass one that has"
    if fitting:
        advice = "Pass " + " or ".join(f"hasher={each!r}" for each in fitting)
    raise ValueError(
        f"Cannot set {', '.join(nested)}, since hasher is None, which leaves the choice to fit. "
        f"{advice}."
    )


def _plain_hashers() -> list[Hasher]:
    """Make each public hasher that needs no arguments, and weighted MinHash."""
    public = {cls.__name__: cls for cls in stored_classes() if issubclass(cls, Hasher)}
    hashers = [public["MinHashTransformer"]().set_params(weighted=True)]
    for name in sorted(public.keys() & set(sys.modules["sklearn_lsh"].__all__)):
        with contextlib.suppress(TypeError, ValueError):
            hasher = public[name]()
            hasher._check_parameters()
            hashers.append(hasher)
    return hashers


class _Foreign(Hasher):
    """A user's transformer behind the private methods of ours."""

    _domain = VECTORS

    def __init__(self, hasher: Any) -> None:
        super().__init__()
        self.hasher, self.n_hashes = hasher, getattr(hasher, "n_hashes", 0)

    def _fit_rows(self, rows: Rows) -> Self:
        self.hasher.fit(rows.to_matrix())
        return self

    def _suits(self, metric: Metric) -> bool:
        return True

    def _hash(self, rows: Rows) -> np.ndarray:
        return self._call("transform", rows)

    def _hash_queries(self, rows: Rows) -> np.ndarray:
        is_asymmetric = hasattr(self.hasher, "transform_queries")
        return self._call("transform_queries" if is_asymmetric else "transform", rows)

    def _call(self, name: str, rows: Rows) -> np.ndarray:
        codes = np.asarray(getattr(self.hasher, name)(rows.to_matrix()))
        if codes.shape != (len(rows), self.n_hashes) or codes.dtype.kind not in "biu":
            raise ValueError(
                f"The hasher's {name} must give integers of shape {(len(rows), self.n_hashes)}; "
                f"it gave {codes.dtype} of shape {codes.shape}."
            )
        return codes.astype(np.int64)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return np.asarray(self.hasher.collision_probability(left.to_matrix(), right.to_matrix()))

    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        return n_hashes, 0


def as_ours(hasher: Any) -> Hasher:
    """Give one of our hashers itself, and a user's in a wrapper."""
    return hasher if isinstance(hasher, Hasher) else _Foreign(hasher)


def configure(hasher: Any, n_hashes: int, seed: int | None) -> None:
    """Set those it has of the parameters for ordinal codes. None leaves its seed as it is."""
    settings = {"n_hashes": int(n_hashes), "encode": "ordinal"}
    if seed is not None:
        settings["random_state"] = seed
    known = hasher.get_params(deep=False)
    hasher.set_params(**{name: value for name, value in settings.items() if name in known})


def fit_part(
    template: Any, n_hashes: int, seed: int, rows: Rows, names: Any, metric: Metric | None
) -> Any:
    """Fit an independent form of ``template``, for an index if there is a ``metric``.

    Its own seed is overruled, because two parts with one seed would not be independent.
    """
    part = template._independent() if isinstance(template, Hasher) else clone(template)
    configure(part, max(n_hashes, 1), seed)
    ours = as_ours(part)
    if names is not None:
        ours.feature_names_in_ = names
    if metric is not None and ours._suits(metric):
        ours._fit_for(rows, metric)
    else:
        ours._fit_rows(rows)
    return part


def agreement(part: Any, left: Rows, right: Rows) -> np.ndarray:
    """Give the chance that one code of a fitted part agrees, for all pairs."""
    ours = as_ours(part)
    return np.clip(ours._after_shortening(ours._agreement(left, right)), 0.0, 1.0)


def least_agreement(part: Any, queries: Rows, reach: float) -> Any:
    """Give that chance, at worst, within base distance ``reach`` of each query."""
    return np.clip(part._after_shortening(part._least_agreement(queries, reach)), 0.0, 1.0)


def refuses_negatives(hasher: Any) -> bool:
    """Read a part's tag. An object that is no hasher is for ``fit`` to report."""
    return isinstance(hasher, Hasher) and get_tags(hasher).input_tags.positive_only


def check_suits(hasher: Any, metric: Metric, metric_name: Any) -> None:
    """Refuse one of our hashers under a metric that it does not suit, and name those it does."""
    ours = as_ours(hasher)
    if ours._suits(metric):
        return
    names = [name for name, other in plain_metrics().items() if ours._suits(other)]
    suited = ", ".join(map(repr, names)) or "'rational', with the same similarity in metric_params"
    raise ValueError(
        f"{hasher!r} does not suit metric={metric_name!r}: its collisions follow another "
        f"distance. It suits {suited}. Set metric accordingly, or leave hasher=None to get a "
        "hasher that suits the metric."
    )
