"""Run inside a student's kernel, to call one function and save what it returns.

Nothing is judged there. The kernel hands back plain numbers, and never sees a reference.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np


def ask(names: dict[str, Any], name: str, stem: str) -> None:
    if not callable(names.get(name)):
        raise NameError(f"{name} is not defined")
    answers = []
    for call in pickle.loads(Path(f"{stem}.pickle").read_bytes()):
        answer = names[name](**call)
        if answer is None:
            raise TypeError(f"{name} returns nothing")
        answers.append(np.array(answer, dtype=float))
    np.savez(f"{stem}.npz", *answers)
