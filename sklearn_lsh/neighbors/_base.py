"""The bases of the estimators that plan a search, and of those that also keep their rows."""

import contextlib
import copy
from typing import Any, Self

from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.equality import same
from sklearn_lsh._utils.estimator import Estimator
from sklearn_lsh._utils.mixing import resolve_seed
from sklearn_lsh._utils.rows import Rows, like
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.hashers._adapter import check_nested_parameters
from sklearn_lsh.hashers._diagnosis import warn_if_alike
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._registry import effective_metric, get_metric
from sklearn_lsh.neighbors._segments import Collection
from sklearn_lsh.neighbors._stored import collection_state, read_collection
from sklearn_lsh.planning._explanation import explain
from sklearn_lsh.planning._parameters import SearchParameters


class HasherHolder(Estimator):
    """Has a parameter ``hasher``, which may be None."""

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of a given ``hasher`` too.

        Parameters
        ----------
        **params
            The new values, by name.

        Returns
        -------
        self : object
            The estimator.
        """
        check_nested_parameters(self, params)
        return super().set_params(**params)


class SearchEstimator(HasherHolder):
    """Reads the parameters that steer the planner, and shows its plan."""

    metric: Any
    metric_params: Any
    random_state: Any

    def _metric(self) -> Metric:
        return get_metric(self.metric, self.metric_params)

    def _fitted_metric_name(self) -> Any:
        return self.metric

    def _show(self, plan: Plan) -> None:
        self.effective_metric_ = effective_metric(self._fitted_metric_name())
        self.algorithm_ = plan.algorithm
        self.K_, self.L_ = plan.K, plan.L
        self.hasher_ = None if plan.coder is None else plan.coder.hasher
        self.expected_recall_ = plan.expected_recall

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        with contextlib.suppress(ValueError):  # A bad metric is for `fit` to report.
            tags.input_tags.positive_only = not self._metric().domain.signed
        return tags


class GrowingEstimator(SearchEstimator):
    """Keeps a :class:`Collection`, and the parameters that its rows were read with."""

    #: The parameters that cannot change from one batch to the next.
    _lasting: tuple[str, ...] = ("metric", "metric_params")
    _rebuilt: tuple[str, ...] = (
        *("_collection", "_fitted_with"),
        *("algorithm_", "K_", "L_", "hasher_", "expected_recall_", "effective_metric_"),
    )

    def _start(self, metric: Metric, rows: Rows, parameters: SearchParameters) -> None:
        """Plan and index the first rows."""
        seed = resolve_seed(self.random_state)
        self._fitted_with = {name: getattr(self, name) for name in self._lasting}
        self._fitted_with["metric_params"] = copy.deepcopy(self.metric_params)
        self._keep(Collection.build(metric, rows, parameters, seed, Runner.of(self)))
        coder = self._collection.plan.coder
        if parameters.hasher is not None and coder and coder.is_ours:
            warn_if_alike(coder.hasher, rows)

    def explain(self) -> Bunch:
        """Tell how the rows are searched, and what each method would cost.

        The methods bid again for the fitted rows, which takes up to a few seconds. A plan need not
        be the lowest bid: small data get the exact search at once, and so do those on which an
        approximate method does not win clearly once it is built.

        Returns
        -------
        :class:`~sklearn.utils.Bunch`
            It prints as a short table, whose words may change between releases. ``method`` answers
            queries, and ``graph_method`` finds the neighbours of all the fitted rows. ``bids`` maps
            each method that was considered to its estimated steps, of about a nanosecond, to index
            one row and to answer one query.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> LSHNeighbors(1, metric="cosine").fit([[1, 0], [1, 1]]).explain().method
        'Brute-force inner products'
        """
        collection, runner = self._fitted(), Runner.of(self).quiet
        index = max(collection.indexes(runner), key=len, default=None)
        goal = self._parameters_for(collection.metric)
        return explain(index, goal, self._graph_recall(), collection.seed, runner)

    def _parameters_for(self, metric: Metric) -> SearchParameters:
        raise NotImplementedError

    def _graph_recall(self) -> float | None:
        """Give the recall at which the graph of all rows may be built as a whole, if it may."""
        return None

    def _fitted_metric_name(self) -> Any:
        return self._fitted_with["metric"]

    def _keep(self, collection: Collection) -> None:
        self._collection = collection
        self._show(collection.plan)

    def _fitted(self) -> Collection:
        """Give the collection, with no call into scikit-learn unless there is none."""
        if "_collection" not in self.__dict__:
            check_is_fitted(self)
        return self._collection

    def __sklearn_is_fitted__(self) -> bool:
        return "_collection" in self.__dict__

    def _check_unchanged(self) -> None:
        for name, value in self._fitted_with.items():
            read = effective_metric if name == "metric" else lambda given: given
            if not same(read(getattr(self, name)), read(value)):
                raise ValueError(
                    f"{name} is now {getattr(self, name)!r}, but the earlier rows were fitted "
                    f"with {value!r}. Set it back to add rows, or start again with fit."
                )

    def _next_batch(self, X: Any, runner: Runner) -> Rows:
        """Validate more rows, and give them the layout of the first."""
        self._check_unchanged()
        return like(self._read(X, runner.quiet), self._collection.layout)

    def _read(self, X: Any, runner: Runner = SERIAL) -> Rows:
        """Validate rows against the fitted ones."""
        domain = self._collection.metric.domain
        return validate_rows(self, X, domain, reset=False, runner=runner)

    def _fitted_state(self) -> dict[str, Any]:
        fitted = super()._fitted_state()
        if self.__sklearn_is_fitted__():
            fitted["fitted_with"] = self._fitted_with
            fitted["learnt"] = self._collection.metric.learnt()
            fitted["index"] = collection_state(self._collection)
        return fitted

    def _restore(self, fitted: dict[str, Any]) -> None:
        own = ("fitted_with", "learnt", "index")
        super()._restore({name: value for name, value in fitted.items() if name not in own})
        if "index" in fitted:
            given = {name: fitted["fitted_with"][name] for name in self._lasting}
            metric = get_metric(
                given["metric"], {**(given["metric_params"] or {}), **fitted["learnt"]}
            )
            self._fitted_with = given
            self._keep(read_collection(fitted["index"], metric, self.n_features_in_))
