"""Where a trial keeps its files. The folder of a bench run can be read as a trial too."""

from pathlib import Path

from coordinator.authority import Authority
from coordinator.config import CoordinatorConfig
from roadwatt.config import beside, load_toml
from roadwatt.errors import InputError


class TrialFolder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.keys, self.roster, self.bundles = root / "keys", root / "roster", root / "bundles"
        of_trial, of_bench = (
            root / place / "config.toml" for place in ("coordinator", "configs/coordinator")
        )
        self.config_file = of_bench if of_bench.is_file() and not of_trial.exists() else of_trial

    @classmethod
    def existing(cls, root: Path) -> "TrialFolder":
        folder = cls(root)
        if not folder.config_file.is_file() and not folder.store.is_file():
            raise InputError(root, "is neither a trial nor a bench run: it has no store.sqlite and no config")
        return folder

    def authority(self) -> Authority:
        if not self.keys.is_dir():
            raise InputError(self.root, "is not a trial: it has no keys; `roadwatt trial init` makes one")
        return Authority(self.keys, self.roster)

    def config(self) -> CoordinatorConfig:
        return load_toml(self.config_file, CoordinatorConfig)

    @property
    def store(self) -> Path:
        """In the folder, unless it is not there and the coordinator's config puts it elsewhere."""
        usual = self.root / "store.sqlite"
        if usual.exists() or not self.config_file.is_file():
            return usual
        return beside(self.config_file, self.config().store)
