"""One set of versions, however the project is installed."""

import re
import tomllib
from importlib.metadata import requires

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tools.project import ROOT, read

LINES = [line for line in read(ROOT / "requirements.txt").splitlines() if line[0] != "#"]
PINS = dict(line.split("==") for line in LINES)


def test_requirements_are_names_and_versions():
    assert [line for line in LINES if not re.fullmatch(r"[a-z0-9-]+==\d[\w.]*", line)] == []


def test_conda_installs_the_same_pins_and_the_same_quarto():
    *conda, through_pip = yaml.safe_load(read(ROOT / "environment.yml"))["dependencies"]
    assert through_pip == {"pip": ["-r requirements.txt", "-e ."]}
    (quarto,) = re.findall(r"quarto-cli==([\d.]+)", read(ROOT / "Makefile"))
    assert conda == ["python=3.11", f"quarto={quarto.rpartition('.')[0]}", "pip"]
    assert f"version: {quarto}\n" in read(ROOT / ".github" / "workflows" / "book.yml")


def test_the_pins_meet_the_package_and_leave_nothing_unpinned():
    wanted = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["dependencies"]
    wanted += [line for name in PINS for line in requires(name) or []]
    where = {"extra": "", "sys_platform": "linux", "platform_system": "Linux", "os_name": "posix"}
    for need in map(Requirement, wanted):
        if need.marker is None or need.marker.evaluate(where):
            assert need.specifier.contains(PINS[canonicalize_name(need.name)]), need
