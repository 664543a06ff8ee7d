"""A warning for settings under which a hasher cannot tell rows apart."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.rows import Rows

#: So many rows are hashed. With fewer distinct ones, agreement may be chance.
_SAMPLED, _LEAST_DISTINCT = 32, 16
#: Codes are alike if they agree this often. The check is skipped if it takes more steps.
_ALIKE, _MOST_STEPS = 0.98, 1e7
_CURES = {
    "gamma": "Set gamma to 'auto', or near 0.69 over the usual size of a set.",
    "bucket_width": "Lower bucket_width, or set it to 'auto'.",
    "n_ranges": "Raise n_ranges.",
}


def warn_if_alike(hasher: Any, rows: Rows) -> None:
    """Warn if a fitted hasher gives different rows nearly the same codes."""
    per_entry, per_row = hasher._costs(int(hasher.n_hashes))
    if _SAMPLED * (per_entry * rows.mean_size + per_row + hasher.n_hashes) > _MOST_STEPS:
        return
    sample = rows[np.arange(0, len(rows), len(rows) // _SAMPLED + 1)]
    distinct = np.unique(fingerprints(sample.to_sparse(), SERIAL), return_index=True)[1]
    if len(distinct) < _LEAST_DISTINCT:
        return
    codes = hasher._codes(sample[distinct])
    if (agreement := np.mean(codes == np.roll(codes, 1, axis=0))) >= _ALIKE:
        cures = (cure for name, cure in _CURES.items() if hasattr(hasher, name))
        warn_caller(
            f"{hasher!r} gives nearly all rows the same codes: {agreement:.1%} of the hashes of "
            f"two different rows agree, so no search can tell them apart. "
            + next(cures, "Drop what all rows have in common, or centre them.")
        )
