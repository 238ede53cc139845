"""Format 2 is what the manual states, however the classes are laid out."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

import bayestreat as bt
from bayestreat.storage import archive, migrations, schema, values
from tests.released.records import FOLDER, stored_answers
from tools.project import ROOT, read

FILES = sorted(FOLDER.glob("cfcd4d2/*.zip"))

# Private fields and classes at every depth: of the fits, and of dataclasses and tuples inside them.
RENAMED = (
    "_choices _posterior _run _problem _study _psi _log_evidence _rough_fit _compliers "
    "on_c weighted_by level_owner imputed warn_of Design Selection Conditioned"
)
PRINT_ALL = """
import sys, bayestreat as bt
assert bt.__file__.startswith(sys.argv[1])
for path in sys.argv[2:]:
    print(bt.load_fit(path) if path.endswith(".zip") else bt.load_pickle(path))
"""


def migrated(path):
    with zipfile.ZipFile(path) as opened:
        reader = archive.Reader(opened)
        return migrations.from_format_1(reader.manifest()["fit"], reader.array)


def as_json(record):
    return values.encode(record, lambda array: f"{array.shape} {archive.checksum(array.tobytes())}")


def keys(node):
    if isinstance(node, dict):
        return set(node).union(*map(keys, node.values()))
    return set().union(*map(keys, node)) if isinstance(node, list) else set()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_fit_writes_the_record_that_the_migration_gave_it(path):
    """The migration never changes, so this holds every key and value of the format in place."""
    record = migrated(path)
    assert as_json(schema.write(schema.read(record))) == as_json(record)


def test_the_manual_states_every_key():
    stated = set(re.findall(r"[$\w]+", " ".join(read(ROOT / "docs/saving.md").split("`")[1::2])))
    written = set().union(*(keys(as_json(migrated(path))) for path in FILES))
    assert len(written) > 150
    assert written - stated == set()


def test_an_arm_that_a_fit_did_not_take_as_known_stays_unknown():
    record = migrated(FOLDER / "cfcd4d2" / "gp-known.zip") | {"known_arm": None}
    assert schema.write(schema.read(record))["known_arm"] is None


def test_a_panels_parameters_do_not_depend_on_how_today_would_standardise_them(monkeypatch):
    from bayestreat.models.panel.problem import Problem

    monkeypatch.setattr(Problem._rough_fit, "func", None)
    assert len(bt.load_fit(FOLDER / "cfcd4d2" / "panel.zip").mte([0.5])) == 2


@pytest.mark.slow
def test_private_names_can_change_while_the_migrations_do_not(tmp_path):
    library = shutil.copytree(ROOT / "lib" / "bayestreat", tmp_path / "bayestreat")
    names = re.compile(rf"\b({'|'.join(RENAMED.split())})\b")
    changed = set()
    for file in library.rglob("*.py"):
        if "migrations" not in file.parts and "textbook" not in file.parts:
            changed |= set(names.findall(read(file)))
            file.write_text(names.sub(r"\1_renamed", read(file)), encoding="utf-8")
    assert changed == set(RENAMED.split())

    answers = stored_answers("cfcd4d2")
    paths = [str(FOLDER / "cfcd4d2" / name) for name in answers]
    reports = "\n".join(answer["__repr__"]["text"] for answer in answers.values())
    done = subprocess.run(
        [sys.executable, "-c", PRINT_ALL, str(tmp_path), *paths],
        env=os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"},
        cwd=ROOT,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.stdout.splitlines() == reports.splitlines(), done.stderr


def test_the_manifest_is_strict_json(tmp_path):
    bt.load_fit(FOLDER / "cfcd4d2" / "marginal.zip").save(tmp_path / "fit.zip")
    with zipfile.ZipFile(tmp_path / "fit.zip") as opened:
        manifest = json.loads(opened.read("manifest.json"), parse_constant=pytest.fail)
    assert (manifest["format"], manifest["version"]) == ("bayestreat fit", 2)
    assert manifest["fit"]["nu"] == {"$float": ["inf"]}
