"""datatrove's four MinHash stages on one file: ``python _datatrove.py FILE FOLDER``.

This is a script of its own, so that it can run in another environment. It prints its version.
"""

import sys
from importlib.metadata import version
from pathlib import Path

from datatrove.executor import LocalPipelineExecutor
from datatrove.pipeline.dedup import minhash
from datatrove.pipeline.readers import JsonlReader
from datatrove.pipeline.writers import JsonlWriter

if __name__ == "__main__":
    source, folder = Path(sys.argv[1]), sys.argv[2]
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
    print(version("datatrove"))
