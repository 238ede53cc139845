"""Quarto and KaTeX, which come from conda-forge at the versions in environment.yml."""

import asyncio
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml
from rattler import VirtualPackage, install, solve
from rattler.exceptions import GatewayError, InstallerError, SolverError
from rattler.shell import ActivationVariables, Shell, activate

from .project import ROOT, BuildError, read, write

_FOLDER = Path(sys.prefix, "programs")
_KATEX = Path("node_modules" if os.name == "nt" else "lib/node_modules", "katex")


def quarto(*arguments: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
    """Run Quarto, by default in the project's root. `options` are those of `subprocess.run`."""
    options.setdefault("cwd", ROOT)
    variables = os.environ | {"QUARTO_PYTHON": sys.executable}
    if chromium := shutil.which("chromium"):  # for diagrams; Quarto knows only its other names
        variables.setdefault("QUARTO_CHROMIUM", chromium)
    command = [find_quarto(), *arguments]
    return subprocess.run(command, env=variables, encoding="utf-8", check=False, **options)


def find_quarto() -> Path:
    """The Quarto on PATH, or else a script that starts conda-forge's."""
    if found := shutil.which("quarto"):
        return Path(found)
    return launcher("quarto")


def find_katex() -> Path:
    """The folder of KaTeX, which a conda environment has already."""
    own = Path(sys.prefix, _KATEX)
    return own if own.is_dir() else installed("katex") / _KATEX


def launcher(program: str) -> Path:
    """A script that runs a program from conda-forge, with the variables that it needs."""
    prefix = installed(program)
    variables = ActivationVariables(current_path=[prefix])  # or it would copy in today's PATH
    if os.name == "nt":
        script = prefix / "launch.bat"
        activation = activate(prefix, variables, Shell.cmd_exe).script
        text = f"@echo off\n{activation}\n{program} %*\n"
    else:
        script = prefix / "launch"
        activation = activate(prefix, variables, Shell.bash).script
        text = f'#!/usr/bin/env bash\n{activation}\nexec {program} "$@"\n'
    write(script, text, executable=True)
    return script


def installed(package: str) -> Path:
    """The folder of a conda-forge package and all that it needs, installed the first time."""
    pins = yaml.safe_load(read(ROOT / "environment.yml"))["dependencies"]
    [pin] = [pin for pin in pins if str(pin).startswith(f"{package}=")]
    prefix = _FOLDER / pin.replace("=", "-")
    finished = prefix / "installed"
    if not finished.exists():
        print(f"Installing {pin} from conda-forge.", flush=True)
        try:
            asyncio.run(_install(pin, prefix))
        except (GatewayError, InstallerError, SolverError) as error:
            raise BuildError(f"could not install {pin} from conda-forge: {error}") from None
        finished.touch()
    return prefix


async def _install(pin: str, prefix: Path) -> None:
    records = await solve(["conda-forge"], [pin], virtual_packages=VirtualPackage.detect())
    await install(records, prefix, show_progress=False)
