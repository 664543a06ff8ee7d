"""What the estimators that plan a search share."""

import contextlib
from typing import Any

from sklearn_lsh._utils.estimator import Estimator
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._plan import Plan, Wishes


class SearchEstimator(Estimator):
    """Reads the parameters that steer the planner, and shows its plan."""

    metric: Any
    metric_params: Any
    random_state: Any

    def _metric(self) -> Metric:
        return get_metric(self.metric, self.metric_params)

    def _wishes(self, request: Request, metric: Metric) -> Wishes:
        return Wishes.of(self, request, metric)

    def _show(self, plan: Plan) -> None:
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
