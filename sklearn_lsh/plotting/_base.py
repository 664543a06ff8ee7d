"""What the displays share."""

from typing import Any

import numpy as np
from matplotlib import cbook
from matplotlib.lines import Line2D

from sklearn_lsh._utils.mixing import resolve_seed


class Display:
    """Draws on the user's axes, or on new ones."""

    def _use(self, ax: Any) -> Any:
        if ax is None:
            import matplotlib.pyplot as plt  # Chooses a backend, so not before it is needed.

            _, ax = plt.subplots(layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def line_style(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Lay the user's properties of a line over ours, aliases such as ``c`` included."""
    return defaults | cbook.normalize_kwargs(given, Line2D)


def generator(random_state: Any) -> np.random.Generator:
    """Give the source of a display's samples."""
    return np.random.default_rng(resolve_seed(random_state))


def some_of(n_rows: int, most: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the sorted numbers of at most so many distinct rows."""
    if n_rows < 2:
        raise ValueError(f"X must have at least 2 rows to make a pair; got {n_rows}.")
    return np.sort(rng.choice(n_rows, min(most, n_rows), replace=False))
