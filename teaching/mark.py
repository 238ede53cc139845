"""Mark a folder of submitted problem notebooks into a CSV file.

Marking RUNS THE STUDENTS' CODE, with your rights to your files and network. Use an account or a
virtual machine that holds nothing you care about.

The solutions are in the book's public source, in teaching/problems/, where students can read them.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

from . import sheet

_REQUIREMENTS = Path(__file__).with_name("requirements.txt")


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    if find_spec("nbgrader") is None:
        install = f'"{sys.executable}" -m pip install -r "{_REQUIREMENTS}"'
        sys.exit(f"Marking needs nbgrader, which is optional. Install it with:\n  {install}")
    from . import marks
    from .kernel import Limits
    from .submissions import read_all

    folder = options.folder.expanduser()
    if not folder.is_dir():
        sys.exit(f"{folder} is not a folder. Name the one that holds the notebooks.")
    submissions = read_all(folder)
    if not submissions:
        sys.exit(f"{folder} holds no submissions.")
    wanted = (options.output or folder).expanduser()
    wanted = wanted / "marks.csv" if wanted.is_dir() else wanted
    try:
        file = sheet.create(wanted)
    except OSError as error:
        sys.exit(f"Cannot write {wanted}: {error.strerror}. Choose another file with --output.")
    print(f"Running the students' code with your rights, for {len(submissions)} file(s).")
    with file:
        rows = marks.rows(submissions, Limits(math.ceil(options.time_limit), options.memory_limit))
        try:
            sheet.write(file, [marks.HEADER])
            sheet.write(file, _shown(rows, marks.HEADER))
        except KeyboardInterrupt:
            sys.exit(f"Interrupted. The marks so far are in {_printable(file.name)}.")
    kept = "" if Path(file.name) == wanted else f" {wanted.name} was there already, and is kept."
    print(_printable(f"The marks are in {file.name}.{kept}"))


def _shown(rows: Iterable[sheet.Row], header: Sequence[str]) -> Iterator[sheet.Row]:
    for row in rows:
        cells = dict(zip(header, row, strict=True))
        total = "not marked." if cells["total"] is None else f"{cells['total']} of 3."
        print(_printable(f"{cells['file']}: {total} {cells['notes']}".strip()), flush=True)
        yield row


def _printable(text: str) -> str:
    """Without control codes, or characters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    plain = "".join(c if c.isprintable() else " " for c in text)
    return plain.encode(encoding, "replace").decode(encoding)


def _positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m teaching.mark",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, help="the notebooks, of any sets, at any depth")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the CSV file (default: marks.csv in the folder); an existing one is never replaced",
    )
    parser.add_argument(
        "--time-limit",
        type=_positive,
        default=60,
        metavar="SECONDS",
        help="for each cell, and for each answer (default: %(default)s)",
    )
    parser.add_argument(
        "--memory-limit",
        type=_positive,
        default=2,
        metavar="GB",
        help="for each notebook (default: %(default)s)",
    )
    return parser


if __name__ == "__main__":
    main()
