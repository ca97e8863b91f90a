"""A folder of finished cells: one JSON file each, named by everything that decides its contents."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 2  # later releases must keep reading every earlier one


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            probe = self._scratch()
            probe.touch()
            probe.unlink()
        except OSError as error:
            raise ValueError(f"checkpoint must be a folder that can be written to. {folder} is not: {error}") from error

    def load(self, kind: str, settings: dict[str, Any]) -> Any:
        """Return what was saved under exactly these settings; None if it is missing or damaged."""
        path = self._path(kind, settings)
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            newer = saved["format"] > FORMAT
            is_same_study = not newer and saved["settings"] == json.loads(json.dumps(settings))
            result = saved["result"] if is_same_study else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        if newer:
            raise ValueError(f"{path} was saved by a later release of lifelines-iwl. Upgrade, or use another folder.")
        return result

    def save(self, kind: str, settings: dict[str, Any], result: Any) -> None:
        """Write the file whole or not at all, whenever the process is killed."""
        scratch = self._scratch()
        text = json.dumps({"format": FORMAT, "settings": settings, "result": result}, indent=1)
        scratch.write_text(text, encoding="utf-8")
        scratch.replace(self._path(kind, settings))

    def _path(self, kind: str, settings: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        return self._folder / f"{kind}-{digest[:16]}.json"

    def _scratch(self) -> Path:
        return self._folder / f".{uuid.uuid4().hex}.tmp"


def as_json(figures: dict[str, Any]) -> dict[str, float | None]:
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
