"""Roadwatt installed outside the checkout. These tests fetch its dependencies."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from coordinator.trial.setup.wheel import AGENT_PACKAGES, pack_wheel

pytestmark = pytest.mark.system
CHECKOUT = Path(__file__).parents[4]
UV = Path(sys.prefix, "bin/uv")


def run(*command, **options):
    subprocess.run(command, check=True, **options)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """What a clone would hold if the working tree were committed."""
    folder = tmp_path_factory.mktemp("repository")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).splitlines():
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    for command in ("init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -qm test"):
        run("git", *command.split(), cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    out = tmp_path_factory.mktemp("dist")
    run(UV, "build", "--quiet", "--wheel", "--python", sys.executable, "--out-dir", out, repository)
    return next(out.glob("*.whl"))


@pytest.mark.parametrize("role", AGENT_PACKAGES)
def test_a_bundles_wheel_holds_its_packages_as_a_built_one_does(wheel, tmp_path, role):
    name, data = pack_wheel(role)
    (tmp_path / name).write_bytes(data)
    with zipfile.ZipFile(wheel) as built, zipfile.ZipFile(tmp_path / name) as packed:
        assert name == wheel.name
        for file in built.namelist():
            if file.startswith(("roadwatt/", f"{AGENT_PACKAGES[role]}/")):
                assert packed.read(file) == built.read(file)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_and_a_trial_is_made(source, wheel, repository, tmp_path):
    url = wheel.as_uri() if source == "wheel" else f"git+{repository.as_uri()}"
    run(UV, "venv", "--quiet", "--python", sys.executable, "venv", cwd=tmp_path)
    run(
        UV, "pip", "install", "--quiet", "--python", "venv/bin/python", f"roadwatt[hil] @ {url}", cwd=tmp_path
    )
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    for command in ("demo --out demo", "trial init trial", "trial enrol trial obu car"):
        run(tmp_path / "venv/bin/roadwatt", *command.split(), cwd=tmp_path, env=variables)
    summary = json.loads((tmp_path / "demo/summary.json").read_text())
    assert summary["passed"]
    assert summary["charges_completed"] > 0
    with (
        zipfile.ZipFile(tmp_path / "trial/bundles/car" / wheel.name) as packed,
        zipfile.ZipFile(wheel) as built,
    ):
        assert set(packed.namelist()) == {
            name for name in built.namelist() if name.startswith(("roadwatt", "obu_agent/"))
        }


def test_an_obu_guides_as_aarch64_code(trial, lone_car, wheel, system_tool):
    arm, libraries = system_tool("aarch64"), trial.folder / "libraries"
    platform = ["--python-platform", "aarch64-manylinux_2_28", "--python-version", "3.11"]
    options = ["--quiet", "--python", sys.executable, "--only-binary", ":all:", "--target", libraries]
    run(UV, "pip", "install", *options, *platform, f"roadwatt[obu] @ {wheel.as_uri()}")
    assert list(libraries.glob("msgspec/*aarch64*.so"))
    assert not (libraries / "ortools").exists()
    sysroot = arm / "aarch64-conda-linux-gnu/sysroot"
    python = [trial.needs("qemu-aarch64-static"), "-L", sysroot, arm / "bin/python3.11"]
    agent = trial.start("obu", "car-1", python, env={"PYTHONPATH": str(libraries)})
    trial.guides(agent)
    agent.terminate()
    assert agent.wait() == 0
