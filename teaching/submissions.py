"""Find the files that were handed in, and read each one without running or changing it."""

import ast
import json
import re
from dataclasses import dataclass
from pathlib import Path

from .sets import ProblemSet, defines, problem_sets

_IS_CODE = {"code": True, "markdown": False, "raw": False}  # any other kind of cell is damage
_IDENTIFIER = re.compile(r"^[ \t]*IDENTIFIER[ \t]*(?::[ \t]*\w+[ \t]*)?=(?!=)(.*)", re.MULTILINE)


@dataclass(frozen=True)
class Submission:
    file: str  # its path inside the folder
    code: tuple[str, ...] = ()  # its code cells
    identifier: str = ""
    problems: ProblemSet | None = None
    refusal: str = ""  # why it cannot be marked


def read_all(folder: Path) -> list[Submission]:
    """Every file below the folder, but for hidden ones and sheets of marks."""
    files = sorted(path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    return [
        read(folder / file, file.as_posix())
        for file in files
        if file.suffix.lower() != ".csv"
        and not any(part.startswith((".", "__MACOSX")) for part in file.parts)
    ]


def read(path: Path, name: str) -> Submission:
    """The set is known by the functions that the notebook defines, whatever the file is called."""
    if not path.is_file():
        return Submission(name, refusal="This is not an ordinary file. It may be a broken link.")
    try:
        code = _code_cells(path.read_bytes())
    except OSError as error:
        return Submission(name, refusal=f"The file cannot be opened: {error.strerror}.")
    except (ValueError, LookupError, TypeError, RecursionError):
        return Submission(name, refusal="This is not a Jupyter notebook, or it is damaged.")
    whole = "\n".join(code)
    counts = {
        problems: sum(defines(whole, question) for question in problems.questions)
        for problems in problem_sets().values()
    }
    found = [problems for problems, count in counts.items() if count == max(counts.values()) > 0]
    if len(found) == 1:
        return Submission(name, code, _identifier(whole), found[0])
    why = "answers more than one problem set" if found else "defines no function of any problem set"
    return Submission(name, code, _identifier(whole), refusal=f"The notebook {why}.")


def _code_cells(content: bytes) -> tuple[str, ...]:
    try:
        notebook = json.loads(content)  # which tells UTF-8 from UTF-16, with or without a mark
    except UnicodeDecodeError:
        notebook = json.loads(content.decode("cp1252"))  # as an old Windows editor saves it
    sources = ("".join(cell["source"]) for cell in notebook["cells"] if _IS_CODE[cell["cell_type"]])
    return tuple(
        source.replace("\r\n", "\n").encode(errors="replace").decode() for source in sources
    )


def _identifier(code: str) -> str:
    """The last one that is filled in. It is read, so that it survives a notebook that crashes."""
    given = [_literal(text.strip()).strip() for text in _IDENTIFIER.findall(code)]
    return next((identifier for identifier in reversed(given) if identifier), "")


def _literal(text: str) -> str:
    """A string's value, or else what was typed, as for 00123 without its quotes."""
    try:
        value = ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError):
        value = None
    return value if isinstance(value, str) else text.partition("#")[0].strip(" \t\"'“”‘’")
