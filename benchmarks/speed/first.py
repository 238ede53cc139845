"""Print a model's fit, and then the wall seconds since just before the library was imported."""

import importlib
import sys
import time

from tools.wheel_trials import MODELS

if __name__ == "__main__":
    start = time.perf_counter()
    print(MODELS[sys.argv[1]](importlib.import_module("bayestreat")))
    print(time.perf_counter() - start)
