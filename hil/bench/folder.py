"""Where a bench run keeps its files."""

import shutil
from pathlib import Path

from roadwatt.errors import InputError

MARKER = ".roadwatt-bench"


class RunFolder:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.store = self.root / "store.sqlite"
        self.configs, self._journals, self._logs = (self.root / n for n in ("configs", "journals", "logs"))

    def clear(self) -> None:
        """Only an earlier run's files are replaced: a trial's store has the same name."""
        folders = (self.configs, self._journals, self._logs)
        files = [Path(f"{self.store}{suffix}") for suffix in ("", "-wal", "-shm")]
        if not (self.root / MARKER).exists() and (
            found := [p.name for p in (*files, *folders) if p.exists()]
        ):
            raise InputError(self.root, f"holds '{found[0]}', which no bench run made; choose another folder")
        (self.root / MARKER).touch()
        for file in files:
            file.unlink(missing_ok=True)
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()

    def config(self, device: str) -> Path:
        return self.configs / device / "config.toml"

    def journal(self, device: str) -> Path:
        return self._journals / f"{device}.sqlite"

    def log(self, name: str) -> Path:
        return self._logs / f"{name}.log"

    def remove_locks(self) -> None:
        for lock in (*self._journals.glob("*.lock"), *self._journals.glob("*.roster")):
            lock.unlink()
