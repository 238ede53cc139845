"""Install the library as its users do, outside the checkout, and try it there.

One new environment gets the wheel. Another gets the last commit through `git+file://`, read-only,
and on a Python that ArviZ 1.x supports if there is one. A third has the oldest version that we
allow of each dependency. This file needs only the standard library.
"""

import os
import shutil
import stat
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .wheel_trials import MODELS

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
NEWER_PYTHONS = ("python3.12", "python3.13", "python3.14")
OLDEST_PYTHON = (3, 11)
_INHERITED_BY_MISTAKE = ("PYTHON", "NUMBA_", "XDG_CACHE", "MPL", "BAYESTREAT_")


def run(*command: str | Path, cwd: Path = ROOT, env: dict[str, str] | None = None) -> str:
    """The command's output. If it fails, so does the whole check."""
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"Failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


class Installation:
    """A new virtual environment, a home folder and a working folder, all under `folder`."""

    def __init__(self, name: str, folder: Path, python: str) -> None:
        self.name, self.work = name, folder / "work"
        self.venv, self.home = folder / "venv", folder / "home"
        self.python = self.venv / ("Scripts" if os.name == "nt" else "bin") / "python"
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(_INHERITED_BY_MISTAKE)}
        self.env |= {"HOME": str(self.home), "MPLBACKEND": "Agg"}
        self.home.mkdir(parents=True)
        self.work.mkdir()
        shutil.copy(ROOT / "tools" / "wheel_trials.py", self.work)
        run(python, "-m", "venv", "--without-pip", self.venv)

    @property
    def package(self) -> Path:
        return next(self.venv.glob("**/site-packages/bayestreat"))

    def install(self, *requirements: str) -> None:
        pip = (sys.executable, "-m", "pip", "--python", self.python)
        run(*pip, "install", "--quiet", *requirements, cwd=self.work)

    def trial(self, *arguments: str, prefix: tuple[str, ...] = ()) -> None:
        said = run(*prefix, self.python, "wheel_trials.py", *arguments, cwd=self.work, env=self.env)
        print("\n".join(f"{self.name}: {line}" for line in said.splitlines()), flush=True)

    def try_notebook(self) -> None:
        """Run a student's notebook, adding only the parts of Jupyter that execute one."""
        run(sys.executable, "-m", "tools.book", "notebooks")
        notebook = shutil.copy(ROOT / "_book" / "notebooks" / "02-probit.ipynb", self.work)
        self.install("ipykernel", "nbclient")
        run(self.python.with_name("jupyter-execute"), notebook, cwd=self.work, env=self.env)
        print(f"{self.name}: a student's notebook runs", flush=True)

    def try_arviz(self) -> None:
        self.install(*PROJECT["optional-dependencies"]["arviz"])
        self.trial("export", *MODELS)


def check_wheel(folder: Path) -> None:
    """Every model fits from a cold start, and a second process compiles nothing."""
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", f"--wheel-dir={folder}", ROOT)
    site = Installation("wheel", folder, sys.executable)
    site.install(str(next(folder.glob("bayestreat-*.whl"))))
    site.trial("alone")
    for model in MODELS:
        for compiled in site.package.rglob("*.nb[ic]"):
            compiled.unlink()
        site.trial("fit", model)
        site.trial("refit", model)
    site.try_notebook()
    site.try_arviz()


def check_git(folder: Path) -> None:
    """Every model fits where the package cannot be written, and one with no home either."""
    python = newer_python()
    if python is None:
        print("There is no Python 3.12 or later here, so ArviZ 1.x is NOT checked.", flush=True)
    site = Installation("git", folder, python or sys.executable)
    site.install(f"git+{ROOT.as_uri()}")
    site.trial("alone")
    # Root writes whatever the permissions say, until it gives up the right to override them.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    humble = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-all") if is_root else ()
    set_writable(site.package, False)
    set_writable(site.home, False)
    site.trial("locked", str(site.package), str(site.home), prefix=humble)
    site.trial("fit", "roy_marginal", prefix=humble)
    set_writable(site.home, True)
    site.trial("fit", *MODELS, prefix=humble)
    site.trial("refit", *MODELS, prefix=humble)
    set_writable(site.package, True)
    site.try_arviz()


def check_oldest(folder: Path) -> None:
    """Every model fits, runs its methods and is exported, at the lower bounds of pyproject.toml."""
    if sys.version_info[:2] != OLDEST_PYTHON:
        print("The oldest dependencies are NOT checked, as they need Python 3.11.", flush=True)
        return
    wanted = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["arviz"]]
    site = Installation("oldest", folder, sys.executable)
    site.install(str(ROOT), *(requirement.replace(">=", "==") for requirement in wanted))
    site.trial("fit", *MODELS)
    site.trial("use", *MODELS)
    site.trial("export", *MODELS)
    site.trial("load", *map(str, sorted((ROOT / "tests" / "released").glob("*/*.zip"))))


def set_writable(folder: Path, writable: bool) -> None:
    for path in (folder, *folder.rglob("*")):
        mode = path.stat().st_mode
        path.chmod(mode | stat.S_IWUSR if writable else mode & ~0o222)


def newer_python() -> str | None:
    """A working Python 3.12 or later, from PATH or from pyenv."""
    found = [path for name in NEWER_PYTHONS if (path := shutil.which(name))]
    if shutil.which("pyenv"):
        versions = Path(run("pyenv", "root"), "versions")
        found += [str(path) for name in NEWER_PYTHONS for path in versions.glob(f"*/bin/{name}")]
    for python in found:
        if subprocess.run([python, "-V"], capture_output=True, check=False).returncode == 0:
            return python
    return None


def main() -> None:
    checks = check_wheel, check_git, check_oldest
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        jobs = [pool.submit(check, Path(folder, check.__name__)) for check in checks]
        for job in jobs:
            job.result()
    print("Every installation works.")


if __name__ == "__main__":
    main()
