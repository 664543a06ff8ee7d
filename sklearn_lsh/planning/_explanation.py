"""The plan of an index in words, with the bids that it was chosen from."""

from dataclasses import replace

import numpy as np
from sklearn.utils import Bunch

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh.index._index import Index
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import graph_drafts
from sklearn_lsh.planning._sample import Sample


class Explanation(Bunch):
    """``method``, ``graph_method`` and ``bids``, which print as a table."""

    def __repr__(self) -> str:
        width = max(map(len, self.bids), default=0)
        lines = [f"Queries: {self.method}", f"Graph:   {self.graph_method}"]
        lines += ["Bids, in steps to index a row and to answer a query:"] * bool(self.bids)
        return "\n".join(lines + [f"  {n:{width}}  {c:12,.0f}" for n, c in self.bids.items()])

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(repr(self))  # type: ignore[attr-defined]


def explain(
    index: Index | None,
    goal: SearchParameters,
    graph_recall: float | None,
    seed: int,
    runner: Runner,
) -> Explanation:
    """Name an index's methods, and ask every method that the parameters allow for its bid."""
    if index is None:
        return Explanation(method="None, as there are no rows", graph_method="None", bids={})
    goal = replace(goal, request=goal.request._replace(k=min(goal.request.k, len(index))))
    name = (index.method or index.exact.method(goal.request)).name
    if index.plan.L:
        name += f" (K={index.plan.K}, L={index.plan.L})"
    sample, bids = Sample(index.exact, goal, seed, runner), {}
    if goal.may_be_exact or index.method is None:
        # The chosen one's trial queries correct them all. Any that bid less failed its trial.
        first = index.exact.bids(goal.request)
        least = first[chosen := index.exact.method(goal.request).name]
        bids = {n: sample.exact_cost * bid / least for n, bid in first.items() if bid > least}
        bids[chosen] = sample.exact_cost
    for kind in sample.bidders if len(index) > 1 else ():
        if draft := kind.draft(sample, np.inf):
            bids[kind.name] = float(draft.cost)
    graph_method = f"One query for each row, by {name}"
    if graph_recall and (drafts := graph_drafts(index, goal.request.k, graph_recall, seed, runner)):
        graph_method = min(drafts, key=lambda name: drafts[name].cost)
        bids |= {name: draft.cost for name, draft in drafts.items()}
    ordered = dict(sorted(bids.items(), key=lambda bid: bid[1]))
    return Explanation(method=name, graph_method=graph_method, bids=ordered)
