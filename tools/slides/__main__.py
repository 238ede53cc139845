"""Build the lecture decks in _build/slides/, from the results of the executed chapters."""

import argparse
import sys

from ..project import BuildError
from .build import build

parser = argparse.ArgumentParser(prog="python -m tools.slides", description=__doc__)
parser.add_argument("deck", nargs="?", default="", help="a file name or its start, such as 08")
try:
    build(parser.parse_args().deck)
except BuildError as error:
    sys.exit(f"Error: {error}")
