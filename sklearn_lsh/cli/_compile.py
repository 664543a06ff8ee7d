"""``sklearn-lsh compile``: fill the cache of kernels, by rehearsing every kind of job."""

import argparse
import contextlib
import time

from sklearn_lsh.cli._terminal import printable, progress_bar


def compile_kernels(options: argparse.Namespace) -> None:
    """Run the subcommand. The compiler holds the GIL, so the jobs share processes."""
    from joblib import Parallel, delayed

    from sklearn_lsh._utils.kernel_cache import writable_folder
    from sklearn_lsh.cli._rehearsals import rehearsals, rehearse

    if (folder := writable_folder()) is None:
        raise ValueError("No folder can hold the kernels. Set NUMBA_CACHE_DIR to a writable one.")
    start, jobs = time.perf_counter(), rehearsals()
    with contextlib.ExitStack() as stack:
        bar = options.quiet or stack.enter_context(progress_bar("Compiling", len(jobs), "job"))
        pool = Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
        for n_done, _ in enumerate(pool(map(delayed(rehearse), jobs)), 1):
            if callable(bar):
                bar(n_done)
    if not options.quiet:
        print(printable(f"The kernels are in {folder}, after {time.perf_counter() - start:.0f} s."))
