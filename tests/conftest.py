"""Settings for the whole suite."""

import os

from hypothesis import HealthCheck, settings

from sklearn_lsh._utils.cold_start import always_compile

# One run is like the next. The first example of a test may have to wait for the compiler.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), derandomize=False, max_examples=2000
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

os.environ.setdefault("MPLBACKEND", "Agg")

# Small tests must reach the kernels that they name, whether or not those are compiled yet.
always_compile()
