"""Folders from ``save_to_disk`` of Hugging Face's ``datasets``: Arrow files and notes on them."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn_lsh.records._options import InputError

_STATE, _INFO, _SPLITS = "state.json", "dataset_info.json", "dataset_dict.json"


def _read(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError):
        if isinstance(notes := json.loads(path.read_bytes()), dict):
            return notes
    return {}


def _shards(folder: Path) -> list[str]:
    with contextlib.suppress(KeyError, TypeError):
        return [entry["filename"] for entry in _read(folder / _STATE)["_data_files"]]
    return []


def without_notes(paths: list[str]) -> list[str]:
    """Drop the notes of saved data sets, and the caches that ``map`` leaves beside them."""
    folders = (os.path.dirname(path) for path in paths if os.path.basename(path) == _STATE)
    saved = {folder: own for folder in folders if (own := _shards(Path(folder)))}
    for folder, shards in saved.items():
        for path in (os.path.join(folder, name) for name in shards):
            if not os.path.isfile(path):
                raise InputError(f"The saved data set {folder} lacks its file {path}.")

    def is_note(folder: str, name: str) -> bool:
        is_cache = name.endswith(".arrow") and name not in saved.get(folder, [name])
        return is_cache or name == _SPLITS or (folder in saved and name in (_STATE, _INFO))

    return [path for path in paths if not is_note(*os.path.split(path))] if saved else paths


def new_notes(root: Path, written: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Give the notes for the data sets whose shards were written to a mirror of ``root``."""
    folders = sorted({path.parent.relative_to(written) for path in written.rglob("*.arrow")})
    saved = [folder for folder in folders if _shards(root / folder)]
    for folder in saved:
        state, info = _read(root / folder / _STATE), _read(root / folder / _INFO)
        shards = [written / folder / name for name in _shards(root / folder)]
        shards = [path for path in shards if path.exists()]
        if not shards:
            continue
        state["_data_files"] = [{"filename": path.name} for path in shards]
        # What `map` has cached for the old rows must not be taken for these.
        sizes = [state.get("_fingerprint"), *(path.stat().st_size for path in shards)]
        state["_fingerprint"] = hashlib.sha256(repr(sizes).encode()).hexdigest()[:16]
        if isinstance(info.get("features"), dict):
            info["features"] |= _added_features(shards[0], info["features"])
        yield written / folder / _STATE, state
        yield written / folder / _INFO, info
    for parent in {folder.parent for folder in saved if folder.name}:
        if splits := _read(root / parent / _SPLITS):
            names = [name for name in splits.get("splits", []) if parent / name in saved]
            yield written / parent / _SPLITS, splits | {"splits": names}


def _added_features(shard: Path, features: dict[str, Any]) -> dict[str, Any]:
    import pyarrow as pa

    with pa.OSFile(str(shard)) as file:
        fields = [field for field in pa.ipc.open_stream(file).schema if field.name not in features]
    kinds = {field.name: str(field.type).replace("double", "float64") for field in fields}
    return {name: {"dtype": kind, "_type": "Value"} for name, kind in kinds.items()}
