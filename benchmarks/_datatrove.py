"""datatrove's four MinHash stages: ``python _datatrove.py WARM_UP_FILE FILE FOLDER``.

This is a script of its own, so that it can run in another environment. It prints its version, and
the seconds that the second file took on the clock and on the processor.
"""

import sys
import time
from importlib.metadata import version
from pathlib import Path

from datatrove.executor import LocalPipelineExecutor
from datatrove.pipeline.dedup import minhash
from datatrove.pipeline.readers import JsonlReader
from datatrove.pipeline.writers import JsonlWriter


def deduplicate(source: Path, folder: str) -> None:
    config = minhash.MinhashConfig(n_grams=3)
    signatures, buckets, removed = (f"{folder}/{name}" for name in ("keys", "buckets", "removed"))

    def reader() -> JsonlReader:
        return JsonlReader(str(source.parent), glob_pattern=source.name)

    stages = [
        ([reader(), minhash.MinhashDedupSignature(signatures, config=config)], 1),
        ([minhash.MinhashDedupBuckets(signatures, buckets, config=config)], config.num_buckets),
        ([minhash.MinhashDedupCluster(buckets, removed, config=config)], 1),
        (
            [
                reader(),
                minhash.MinhashDedupFilter(removed),
                JsonlWriter(f"{folder}/kept", compression=None),
            ],
            1,
        ),
    ]
    for number, (steps, n_tasks) in enumerate(stages):
        LocalPipelineExecutor(steps, n_tasks, workers=1, logging_dir=f"{folder}/{number}").run()


if __name__ == "__main__":
    deduplicate(Path(sys.argv[1]), f"{sys.argv[3]}/warm-up")
    wall, processor = time.perf_counter(), time.process_time()
    deduplicate(Path(sys.argv[2]), f"{sys.argv[3]}/timed")
    print(version("datatrove"), time.perf_counter() - wall, time.process_time() - processor)
