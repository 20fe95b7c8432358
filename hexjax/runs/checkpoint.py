"""A folder that keeps the finished parts of a long run, so that it can resume."""

import json
import os
import zipfile
from pathlib import Path

import numpy as np

from hexjax.atomic import replacing
from hexjax.errors import DataError

FORMAT_VERSION = 1


class Checkpoint:
    """`checkpoint.json` names the run; `part-N.npz` holds the arrays of its N-th task."""

    def __init__(self, folder: str | os.PathLike[str], run: str) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        manifest = self.folder / "checkpoint.json"
        if manifest.exists():
            self._check(manifest, run)
            return
        if any(self.folder.glob("part-*.npz")):
            raise DataError(f"{self.folder} holds parts of an unknown run. Use another folder.")
        with replacing(manifest) as stream:
            stream.write(json.dumps({"format_version": FORMAT_VERSION, "run": run}).encode())

    def read(self, task: int) -> dict[str, np.ndarray] | None:
        """A finished task's arrays; None if it has yet to be done, or its file is damaged."""
        try:
            with self._part(task).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, task: int, arrays: dict[str, np.ndarray]) -> None:
        with replacing(self._part(task)) as stream:
            np.savez(stream, allow_pickle=False, **arrays)

    def _part(self, task: int) -> Path:
        return self.folder / f"part-{task}.npz"

    def _check(self, manifest: Path, run: str) -> None:
        try:
            stored = json.loads(manifest.read_text("utf-8"))
            version, stored_run = stored["format_version"], stored["run"]
        except (ValueError, KeyError, TypeError):
            raise DataError(f"{manifest} is not a hexjax checkpoint. Use another folder.") from None
        if version != FORMAT_VERSION:
            raise DataError(f"{manifest} has format version {version}: upgrade hexjax to read it.")
        if stored_run != run:
            raise DataError(
                f"The checkpoint in {self.folder} is from a different model, seed, number of draws "
                "or engine. Use another folder, or delete this one to start again."
            )
