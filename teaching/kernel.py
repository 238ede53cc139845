"""Execute cells with nbgrader, in a kernel whose time, memory and children are watched."""

import logging
import os
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode, v4
from nbgrader.preprocessors import Execute

_VARIABLES = {"MPLBACKEND": "Agg"}  # so that a plot's window cannot hold up a cell
_GRACE = 5  # the seconds that a cell has to obey an interrupt


@dataclass(frozen=True)
class Limits:
    seconds: int  # for each cell
    gigabytes: float  # for the kernel and its children together


@dataclass
class Outcome:
    """What went wrong, by the position of the cell."""

    errors: dict[int, str] = field(default_factory=dict)
    fatal: int | None = None  # the cell that the kernel did not survive


def execute(sources: Sequence[str], folder: Path, limits: Limits) -> Outcome:
    """Run cells in `folder`, until they end or one of them is fatal. The first is not timed."""
    notebook = v4.new_notebook(cells=[v4.new_code_cell(source) for source in sources])
    run = _Watched(limits)
    try:
        run.preprocess(notebook, {"metadata": {"path": str(folder)}})
    except DeadKernelError:
        position, cause = run.killed or (run.position, "crashed the kernel")
        run.outcome.fatal, run.outcome.errors[position] = position, cause
    finally:
        run.close()
    return run.outcome


class _Manager(AsyncKernelManager):
    """Starts this very Python, whatever kernels are installed, and with no terminal."""

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        if os.name == "posix":  # so that no other user can connect
            self.transport, self.ip = "ipc", str(Path(options["cwd"], "..", "kernel").resolve())
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        await super().start_kernel(**options | silent | {"env": os.environ | _VARIABLES})


class _Watched(Execute):
    """nbgrader interrupts a slow cell, and goes on. If that fails, a thread kills the kernel."""

    def __init__(self, limits: Limits) -> None:
        super().__init__(
            kernel_manager_class=_Manager,
            timeout_func=lambda cell: limits.seconds if self.position else None,
            error_on_timeout={},  # wait for the interrupted cell, and do not start the next
            log=logging.Logger("nbgrader", logging.CRITICAL),  # the sheet reports each timeout
            shutdown_kernel="immediate",
            raise_on_iopub_timeout=False,
        )
        self.limits, self.outcome = limits, Outcome()
        self.position: int = 0
        self.deadline = float("inf")
        self.killed: tuple[int, str] | None = None  # in which cell, and why
        self.too_slow = f"ran for more than {limits.seconds} seconds"
        self.family: set[psutil.Process] = set()
        self.finished = threading.Event()
        self.watcher = threading.Thread(target=self._watch, daemon=True)

    def preprocess_cell(self, cell: NotebookNode, resources: Any, index: int) -> Any:
        if index == 0:
            self.family.add(psutil.Process(self.km.provisioner.pid))
            self.watcher.start()
        else:
            self.deadline = time.monotonic() + self.limits.seconds + _GRACE
        self.position = index
        result = super().preprocess_cell(cell, resources, index)
        self._gather()
        return result

    def process_message(self, *arguments: Any) -> Any:
        """Keep no output, of which there may be no end."""
        return super().process_message(*arguments) if arguments[0]["msg_type"] == "status" else None

    def on_cell_executed(self, **event: Any) -> None:
        reply = event["execute_reply"]["content"]
        if reply.get("ename") == "KeyboardInterrupt":
            self.outcome.errors[event["cell_index"]] = self.too_slow
        elif reply["status"] == "error":
            error = f"{reply['ename']}: {reply['evalue'][:200]}".removesuffix(": ")
            self.outcome.errors[event["cell_index"]] = f"raised {error}"

    def close(self) -> None:
        """End the kernel, and any process that it was seen to start."""
        self.finished.set()
        if self.watcher.is_alive():
            self.watcher.join()
        self._kill()

    def _watch(self) -> None:
        while not self.finished.wait(0.05):
            if self._gather() > self.limits.gigabytes * 1e9:
                self.killed = self.position, f"used more than {self.limits.gigabytes:g} GB"
            elif time.monotonic() > self.deadline:
                self.killed = self.position, self.too_slow
            else:
                continue
            self._kill()
            return

    def _gather(self) -> int:
        """Note any new children, and return the bytes that the family holds."""
        held = 0
        for process in list(self.family):
            with suppress(psutil.Error):
                self.family.update(process.children())
                held += process.memory_info().rss
        return held

    def _kill(self) -> None:
        for process in list(self.family):
            with suppress(psutil.Error):
                process.kill()
