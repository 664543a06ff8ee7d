"""What products and mixtures share: named parts, each on its own columns."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.mixing import derive_seed
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.state import require
from sklearn_lsh._utils.validation import Domain
from sklearn_lsh.hashers import _adapter
from sklearn_lsh.hashers._base import Hasher, InPlaceHasher
from sklearn_lsh.hashers.compose import _columns
from sklearn_lsh.hashers.compose._multiply_shift import JOIN_COST, rows_in_cache
from sklearn_lsh.metrics._base import Metric


class Composite(InPlaceHasher):
    """A hasher each of whose codes joins at most one code of each part."""

    hashers: Any

    @abstractmethod
    def _uses(self, part: int) -> np.ndarray:
        """Mark the codes that take one from this part."""

    @abstractmethod
    def _add(self, out: np.ndarray, codes: np.ndarray, part: int) -> None:
        """Put a part's codes into ``out``, which holds only those of earlier parts."""

    @abstractmethod
    def _combine(self, chances: Iterator[Any]) -> Any:
        """Give the chance that a code agrees, from that of each part."""

    def _templates(self) -> dict[str, Any]:
        """Give the hashers by name, or none if they are malformed, which ``fit`` reports."""
        is_sound = isinstance(self.hashers, list | tuple) and all(
            isinstance(part, list | tuple) and len(part) == 3 and isinstance(part[0], str)
            for part in self.hashers
        )
        return {name: hasher for name, hasher, _ in self.hashers} if is_sound else {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Include each part under its name, and its parameters as ``name__parameter``.

        Returns
        -------
        dict
            The parameters by name.
        """
        params = super().get_params(deep=False)
        for name, hasher in self._templates().items() if deep else ():
            params.setdefault(name, hasher)
            if hasattr(hasher, "get_params") and not isinstance(hasher, type):
                params |= {f"{name}__{key}": value for key, value in hasher.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set any of the parameters that :meth:`get_params` gives.

        Parameters
        ----------
        **params : dict
            The new values. A part's name replaces its hasher.

        Returns
        -------
        self : object
            This hasher.
        """
        self.hashers = params.pop("hashers", self.hashers)
        replaced = params.keys() & self._templates().keys() - self.get_params(deep=False).keys()
        if replaced:
            self.hashers = [
                (name, params.pop(name, hasher) if name in replaced else hasher, columns)
                for name, hasher, columns in self.hashers
            ]
        return super().set_params(**params)

    def _check_own_parameters(self) -> None:
        templates = self._templates()
        if not templates:
            raise ValueError(
                "hashers must be a list of (name, hasher, columns), such as "
                f"[('tags', MinHashTransformer(), slice(0, 100))]; got {self.hashers!r}."
            )
        names, taken = [part[0] for part in self.hashers], self.get_params(deep=False)
        for name, hasher in templates.items():
            if names.count(name) > 1 or "__" in name or name in taken:
                raise ValueError(
                    f"The names in hashers must be distinct, hold no '__', and not be those of "
                    f"parameters; rename {name!r}."
                )
            _adapter.check_contract(hasher, f"Part {name!r} of hashers")

    @property
    def _domain(self) -> Domain:  # type: ignore[override]
        domains = [_adapter.as_ours(hasher)._domain for hasher in self._templates().values()]
        # Columns that no part reads may hold any values, which must draw no warning.
        selects = bool(domains) and any(
            not (isinstance(columns, slice) and columns == slice(None))
            for _, _, columns in self.hashers
        )
        return Domain(
            values=selects or any(domain.values for domain in domains),
            dense=any(domain.dense for domain in domains),
            symbols=any(domain.symbols for domain in domains),
        )

    @property
    def _family(self) -> Any:  # type: ignore[override]
        # A distance over all columns says nothing about how far apart some of them are.
        sees_all = all(
            _columns.is_everything(chosen, self.n_features_in_) for chosen in self.columns_.values()
        )
        families = {_adapter.as_ours(part)._family for part in self.hashers_.values()}
        return families.pop() if sees_all and len(families) == 1 else None

    def _suits(self, metric: Metric) -> bool:
        self._check_own_parameters()
        return any(_adapter.as_ours(hasher)._suits(metric) for hasher in self._templates().values())

    def _fit_rows(self, rows: Rows) -> Self:
        return self._fit_for(rows, None)

    def _fit_for(self, rows: Rows, metric: Metric | None) -> Self:
        super()._fit_rows(rows)
        names = getattr(self, "feature_names_in_", None)
        self.hashers_: dict[str, Any] = {}
        self.columns_: dict[str, Any] = {}
        for number, (name, template, columns) in enumerate(self.hashers):
            chosen = self.columns_[name] = _columns.resolve(columns, rows.n_features, names, name)
            self.hashers_[name] = _adapter.fit_part(
                template,
                self._uses(number).sum(),
                derive_seed(self._seed, f"part {number}"),
                _columns.select(rows, chosen, _adapter.as_ours(template)._domain, name),
                None if names is None else names[chosen],
                metric if _columns.is_everything(chosen, rows.n_features) else None,
            )
        return self

    def _check_loaded(self) -> None:
        super()._check_loaded()
        for name, part in self.hashers_.items():
            chosen = _columns.resolve(self.columns_[name], self.n_features_in_, None, name)
            width = _columns.width_of(chosen, self.n_features_in_)
            require(isinstance(part, Hasher), "a part is no hasher")
            require(part.n_features_in_ == width, "a part is fitted to other columns")
            self.columns_[name] = chosen

    def _views(self, rows: Rows) -> Iterator[tuple[Hasher, Rows]]:
        """Give each fitted part, and what it reads of the rows."""
        for name, hasher in self.hashers_.items():
            part = _adapter.as_ours(hasher)
            yield part, _columns.select(rows, self.columns_[name], part._domain, name)

    def _hash_into(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        for number, (part, view) in enumerate(self._views(rows)):
            if self._uses(number).any():
                self._add(out, part._codes(view, queries), number)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        views = zip(self._views(left), self._views(right), strict=True)
        return self._combine(_adapter.agreement(part, a, b) for (part, a), (_, b) in views)

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        return self._combine(
            _adapter.least_agreement(*view, reach) for view in self._views(queries)
        )

    @property
    def _rows_in_cache(self) -> int:
        return rows_in_cache(int(self.n_hashes))

    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        per_entry, per_row = 0.0, 0.0
        for hasher in self.hashers_.values():
            part = _adapter.as_ours(hasher)
            count = n_hashes * part.n_hashes // int(self.n_hashes) + 1
            own_per_entry, own_per_row = part._costs(count)
            per_entry = per_entry + own_per_entry + 1
            per_row = per_row + own_per_row + JOIN_COST * count
        return per_entry, per_row

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = any(
            map(_adapter.refuses_negatives, self._templates().values())
        )
        return tags
