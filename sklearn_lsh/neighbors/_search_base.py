"""What the estimators that plan a search share."""

import contextlib
from typing import Any

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import resolve_seed
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._index import Index
from sklearn_lsh.neighbors._plan import Plan, Wishes
from sklearn_lsh.neighbors._planner import build_index


class SearchEstimator:
    """Reads the parameters that steer the planner, and shows its plan."""

    metric: Any
    metric_params: Any
    random_state: Any

    def _metric(self) -> Metric:
        return get_metric(self.metric, self.metric_params)

    def _wishes(self, request: Request, metric: Metric) -> Wishes:
        return Wishes.of(self, request, metric)

    def _build(self, metric: Metric, rows: Rows, wishes: Wishes) -> Index:
        seed = resolve_seed(self.random_state)
        index = build_index(metric.fitted(rows), rows, wishes, seed, Runner.of(self))
        self._show(index.plan)
        return index

    def _show(self, plan: Plan) -> None:
        self.algorithm_ = plan.algorithm
        self.K_, self.L_ = plan.K, plan.L
        self.hasher_ = None if plan.coder is None else plan.coder.hasher
        self.expected_recall_ = plan.expected_recall

    def _describe_input(self, tags: Any) -> None:
        tags.input_tags.sparse = True
        with contextlib.suppress(ValueError):  # A bad metric is for `fit` to report.
            tags.input_tags.positive_only = not self._metric().domain.signed
