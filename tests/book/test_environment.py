"""One set of versions, however the project is installed."""

import os
import re
import subprocess
import tomllib
from importlib.metadata import requires

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import make
from tools import programs
from tools.project import ROOT, read

LINES = [line for line in read(ROOT / "requirements.txt").splitlines() if line[0] != "#"]
PINS = dict(line.split("==") for line in LINES)


def test_requirements_are_names_and_versions():
    assert [line for line in LINES if not re.fullmatch(r"[a-z0-9-]+==\d[\w.]*", line)] == []


def test_conda_installs_the_same_pins_and_a_quarto_that_the_engine_accepts():
    python, *conda, through_pip = yaml.safe_load(read(ROOT / "environment.yml"))["dependencies"]
    assert through_pip == {"pip": ["-r requirements.txt", "-e ."]}
    assert python == f"python>={make.PYTHONS[0]},<={make.PYTHONS[-1]}.99"
    (needed,) = re.findall(r'quartoRequired: "(.*)"', read(ROOT / "tools" / "engine.js"))
    (quarto,) = [pin.removeprefix("quarto=") for pin in conda if pin.startswith("quarto=")]
    assert SpecifierSet(needed).contains(quarto)


def test_the_workflow_tries_every_python():
    workflow = yaml.safe_load(read(ROOT / ".github" / "workflows" / "book.yml"))
    assert workflow["jobs"]["test"]["strategy"]["matrix"]["python"] == [*make.PYTHONS]


@pytest.mark.slow
def test_the_workflow_is_well_formed():
    lint = [programs.launcher("actionlint"), ROOT / ".github" / "workflows" / "book.yml"]
    done = subprocess.run(lint, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_quarto_on_path_is_the_one_used(tmp_path, monkeypatch):
    program = tmp_path / ("quarto.exe" if os.name == "nt" else "quarto")
    program.touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert programs.find_quarto() == program


def test_the_wheel_lists_every_file_that_the_book_reads_from_data():
    build = tomllib.loads(read(ROOT / "pyproject.toml"))["tool"]["hatch"]["build"]
    listed = [name[1:] for name in build["targets"]["wheel"]["include"] if name.startswith("/data")]
    command = ["git", "ls-files", "data"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert all((ROOT / name).is_file() for name in listed)
    assert set(done.stdout.split()) <= set(listed)  # outside a clone, git lists nothing


def test_make_and_make_py_have_the_same_targets_and_variables():
    text = read(ROOT / "Makefile")
    targets = re.findall(r"^TARGETS := (.*)", text, re.MULTILINE)[0].split()
    assert {*targets, "pre-render"} == make.TARGETS.keys()
    assert tuple(re.findall(r'"(\w+)=\$\(\1\)"', text)) == make.VARIABLES
    documented = read(ROOT / "docs" / "reproducibility.md")
    assert [name for name in targets if f"`make {name}" not in documented] == []


@pytest.mark.parametrize(
    ("target", "given", "ending"),
    [
        ("book", {"C": "08", "FRESH": "", "SLIDES": ""}, "build"),
        ("book", {"FRESH": "1", "SLIDES": "1"}, "--fresh --slides build"),
        ("accept", {"C": "08", "FRESH": "0", "REUSE": "1"}, "--reuse accept 08"),
    ],
)
def test_variables_become_options(target, given, ending):
    assert make.commands(target, given) == [["tools.book", *ending.split()]]


def test_the_folder_to_mark_is_one_word_and_is_found_from_where_the_command_was_given(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    install, mark = make.commands("mark", {"D": "week {1} of 12"})
    assert install[-1] == "teaching/requirements.txt"
    assert mark == ["teaching.mark", str(tmp_path.resolve() / "week {1} of 12")]


@pytest.mark.parametrize("arguments", [["tests"], ["accept", "08"], ["book", "FRSH=1"], ["mark"]])
def test_a_mistyped_command_gets_the_usage(arguments):
    with pytest.raises(SystemExit, match="Usage"):
        make.main(*arguments)


def test_the_pins_meet_the_package_and_leave_nothing_unpinned():
    wanted = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["dependencies"]
    wanted += [line for name in PINS for line in requires(name) or []]
    where = {"extra": "", "sys_platform": "linux", "platform_system": "Linux", "os_name": "posix"}
    for need in map(Requirement, wanted):
        if need.marker is None or need.marker.evaluate(where):
            assert need.specifier.contains(PINS[canonicalize_name(need.name)]), need
