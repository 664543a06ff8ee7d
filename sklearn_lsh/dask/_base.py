"""What the estimators on Dask share."""

from typing import Any

from sklearn_lsh.dask._partitions import column_names
from sklearn_lsh.neighbors._base import SearchEstimator


class DaskEstimator(SearchEstimator):
    """An estimator whose fitted state lies on the workers, and so cannot be stored."""

    vectorizer: Any
    #: What to do in place of storing the fitted estimator.
    _instead_of_saving: str

    def _record_columns(self, X: Any, n_features: int) -> None:
        self.n_features_in_ = n_features
        self.__dict__.pop("feature_names_in_", None)
        if (names := column_names(X, self.vectorizer)) is not None:
            self.feature_names_in_ = names

    def _fitted_state(self) -> dict[str, Any]:
        if hasattr(self, "n_features_in_"):
            raise TypeError(
                f"A fitted {type(self).__name__} cannot be pickled, copied or saved: its results "
                f"belong to the Dask scheduler that made them. {self._instead_of_saving} "
                "sklearn.base.clone gives an unfitted copy, which can be stored."
            )
        return super()._fitted_state()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # Arrays in memory are for the other estimators.
        tags.input_tags.string = self.vectorizer is not None
        return tags
