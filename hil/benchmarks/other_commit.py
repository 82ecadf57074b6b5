"""Runs a benchmark as another commit of this clone has it, to set its figures beside today's."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from hil.benchmarks.figures import Figure
from roadwatt.errors import InputError, RunError

CLONE = Path(__file__).parents[2]

# The installed entry points are today's, and may name modules that the other commit lacks.
_COMMAND = """
import argparse, hil.benchmarks
hil.benchmarks.configure(parser := argparse.ArgumentParser())
arguments = parser.parse_args()
arguments.run(arguments)
"""


class _Answer(msgspec.Struct):
    benchmarks: dict[str, list[Figure]]


class OtherCommit:
    """The files of another commit. They run with the libraries that are installed now."""

    def __init__(self, revision: str, folder: Path) -> None:
        self.revision, self._folder = revision, folder

    def has(self, benchmark: str) -> bool:
        return (self._folder / "hil/benchmarks/suite" / f"{benchmark.replace('-', '_')}.py").exists()

    def measure(self, benchmark: str) -> list[Figure]:
        """Its progress goes to standard error."""
        print(f"At {self.revision}:", file=sys.stderr, flush=True)
        done = subprocess.run(
            [sys.executable, "-c", _COMMAND, benchmark, "--json"],
            env={**os.environ, "PYTHONPATH": str(self._folder), "PYTHONSAFEPATH": "1"},
            stdout=subprocess.PIPE,
            check=False,
        )
        if done.returncode:
            raise RunError(f"benchmark '{benchmark}' failed at {self.revision}")
        return msgspec.json.decode(done.stdout, type=_Answer).benchmarks[benchmark]


@contextmanager
def checked_out(revision: str, clone: Path = CLONE) -> Iterator[OtherCommit]:
    """In a temporary folder. The clone is left as it is."""
    if not (clone / ".git").exists():
        raise InputError("--against", f"needs a git clone of Roadwatt, and this one is installed in {clone}")
    command = ["git", "-C", str(clone), "archive", "--end-of-options", revision]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        cause = archive.stderr.decode(errors="replace").strip()
        raise InputError("--against", f"git cannot read the commit '{revision}' ({cause})")
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield OtherCommit(revision, Path(folder))
