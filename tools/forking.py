"""Start kernels as forks of one process that has imported the library's dependencies.

That saves each page about three seconds. The process holds none of the project's library, data or
support code, so a page still starts from nothing.
"""

import multiprocessing
import os
import sys
import threading
from typing import Any

from jupyter_client.provisioning import KernelProvisionerBase

# numba is left out, since it reads the place of its cache when it is imported.
_SHARED = [
    *("arviz_stats.base", "formulaic", "joblib", "matplotlib.figure", "pandas", "scipy.stats"),
    *("hatchling.builders.wheel", "ipykernel.kernelapp", "nbclient"),
]


class Forked(KernelProvisionerBase):
    """Jupyter's handle on such a kernel. Only Linux can fork these packages safely."""

    parent: Any  # the kernel's manager
    process: Any = None

    @property
    def has_process(self) -> bool:
        return self.process is not None

    async def pre_launch(self, **options: Any) -> dict[str, Any]:
        self.parent.write_connection_file()
        self.connection_info = self.parent.get_connection_info()
        return await super().pre_launch(cmd=["-f", self.parent.connection_file], **options)

    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_SHARED)
        arguments = cmd, options["cwd"], options["env"]
        self.process = context.Process(target=_serve, args=arguments, daemon=True)
        self.process.start()
        return self.connection_info

    async def poll(self) -> int | None:
        return self.process.exitcode if self.process else 0

    async def wait(self) -> int | None:
        self.process.join()
        status, self.process = self.process.exitcode, None
        return status

    async def send_signal(self, signum: int) -> None:
        if await self.poll() is None:
            os.kill(self.process.pid, signum)

    async def kill(self, restart: bool = False) -> None:
        self.process.kill()

    async def terminate(self, restart: bool = False) -> None:
        self.process.terminate()

    async def cleanup(self, restart: bool = False) -> None:
        """A fork holds nothing to release."""


def _serve(arguments: list[str], folder: str, variables: dict[str, str]) -> None:
    import matplotlib
    from ipykernel.kernelapp import IPKernelApp

    os.chdir(folder)
    os.environ.update(variables)
    sys.path[:0] = variables["PYTHONPATH"].split(os.pathsep)
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    multiprocessing.current_process().daemon = False  # so that a page may start processes
    threading.Thread(target=_end_with, args=[multiprocessing.parent_process()], daemon=True).start()
    IPKernelApp.launch_instance([*arguments, "--quiet"])


def _end_with(build: Any) -> None:
    build.join()
    os._exit(1)
