"""Filtered search: a mask of the rows that any query may get, and rows that one query may not."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.pairs import Pairs, is_among
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers, Request, merge

#: ``search(queries, request, allowed, exactly)`` searches the rows of a mask, or all for None.
Search = Callable[[Rows, Request, np.ndarray | None, bool], Answers]
#: The most neighbours beyond k that are fetched to make up for excluded ones. Past that, it is
#: quicker to give the query a mask of its own.
_MOST_SPARE = 512


def check_where(where: Any, n_rows: int) -> np.ndarray:
    """Give a boolean mask over the fitted rows."""
    marks = np.asarray(where)
    if marks.dtype != bool or marks.shape != (n_rows,) or np.ma.is_masked(where):
        raise ValueError(
            f"where must be a boolean mask of shape ({n_rows},), with one value for each fitted "
            f"row and none missing; got {marks.dtype} of shape {marks.shape}. For row numbers, "
            f"pass numpy.isin(numpy.arange({n_rows}), numbers)."
        )
    return marks


def check_exclude(exclude: Any, shape: tuple[int, int], is_own: bool) -> Pairs:
    """Give the rising rows that each query must not get: also its own, if it is a fitted row."""
    if not sparse.issparse(exclude) or exclude.shape != shape:
        got = (
            f"one of shape {exclude.shape}" if sparse.issparse(exclude) else type(exclude).__name__
        )
        raise ValueError(
            f"exclude must be a SciPy sparse matrix of shape {shape}, with a row for each query "
            f"and a column for each fitted row; got {got}."
        )
    marks = sparse.csr_matrix(exclude, copy=True) != 0
    marks = marks + sparse.identity(shape[0], dtype=bool, format="csr") if is_own else marks
    marks.sum_duplicates()
    return Pairs(marks.indptr.astype(np.int64), marks.indices.astype(np.int64))


def too_few(k: int, count: int, whose: str) -> ValueError:
    """Say that the filters leave fewer rows than were asked for."""
    return ValueError(
        f"n_neighbors = {k}, but {whose} only {count} rows that can be neighbours. Ask for fewer, "
        "or allow more rows."
    )


def search_excluding(
    search: Search,
    queries: Rows,
    request: Request,
    where: np.ndarray | None,
    allowed: np.ndarray,
    excluded: Pairs,
) -> Answers:
    """Answer queries without their excluded rows. ``allowed`` is ``where`` less the removed rows.

    A query is first asked for some more neighbours. If most of those are excluded, its true ones
    are far, and unlike those that the plan was made for: it is then searched exactly.
    """
    k, n_rows, n_allowed = request.k, len(allowed), int(np.count_nonzero(allowed))
    excluded = excluded.where(allowed[excluded.rows])
    keys, sizes = excluded.queries * n_rows + excluded.rows, excluded.sizes
    if k > n_allowed - sizes.max():
        raise too_few(k, n_allowed - sizes.max(), f"exclude leaves query {sizes.argmax()}")

    def ask(chosen: np.ndarray, spare: int, exactly: bool) -> Answers:
        asked = Request(min(k + spare, n_allowed)) if k else request
        found = search(queries[chosen], asked, where, exactly)
        found_keys = chosen[found.pairs.queries] * n_rows + found.pairs.rows
        return merge([found.where(~is_among(found_keys, keys))], request)

    if not k:
        return ask(np.arange(len(queries)), 0, False)
    answers = Answers.none(len(queries))
    for chosen, spare in ((np.flatnonzero(sizes == 0), 0), (np.flatnonzero(sizes), k)):
        answers = answers.amended(chosen, ask(chosen, spare, False)) if len(chosen) else answers
    if len(short := np.flatnonzero(answers.pairs.sizes < k)):
        answers = answers.amended(
            short, ask(short, min(int(sizes[short].max()), _MOST_SPARE), True)
        )
    short, last = np.flatnonzero(answers.pairs.sizes < k), []
    for query in short.tolist():
        own = allowed.copy()
        own[excluded.rows[excluded.starts[query] : excluded.starts[query + 1]]] = False
        last.append(search(queries[query : query + 1], request, own, True))
    return answers.amended(short, Answers.stack(last)) if last else answers
