"""A save that fails, is killed or meets another never costs the user a file."""

import os
import subprocess
import sys
from io import BytesIO

import pytest

import bayestreat as bt
from tests.support.catalogue import brief, fit, people

KILLED = """
import os, sys, numpy, bayestreat as bt
fit = bt.load_fit(sys.argv[1])
{step} = lambda *arguments, **options: os._exit(9)
fit.save(sys.argv[1])
"""


def original():
    return brief("probit", people())


@pytest.fixture
def path(tmp_path):
    original().save(tmp_path / "fit [1].zip")
    return tmp_path / "fit [1].zip"


@pytest.mark.parametrize("step", ["numpy.save", "os.fsync", "os.replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(path, monkeypatch, step, failure):
    def fail(*args, **options):
        raise failure

    before, other = path.read_bytes(), fit("heckman", people())
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(failure)):
        other.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
@pytest.mark.parametrize(("step", "drafts"), [("numpy.save", 0), ("os.fsync", 1)])
def test_a_killed_save_hides_nothing_and_the_next_one_clears_up(path, step, drafts):
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED.format(step=step), path]).returncode == 9
    assert path.read_bytes() == before
    left = [file.name for file in path.parent.iterdir() if file != path]
    assert len(left) == drafts
    assert all(name.startswith(path.name) for name in left)

    users_own = path.with_name(f"{path.name}.notes.partial")
    users_own.touch()
    original().save(path)
    assert set(path.parent.iterdir()) == {path, users_own}


def test_a_save_outlasts_another_that_clears_its_draft_away(path, monkeypatch):
    def interrupt(descriptor):
        monkeypatch.undo()
        original().save(path)

    monkeypatch.setattr(os, "fsync", interrupt)
    fit("heckman", people()).save(path)
    assert repr(bt.load_fit(path)).startswith("Heckman")
    assert list(path.parent.iterdir()) == [path]


def test_a_read_only_file_is_not_replaced(path):
    before = path.read_bytes()
    path.chmod(0o444)
    with pytest.raises(bt.InputError, match="is read-only"):
        fit("heckman", people()).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_nor_is_anything_that_is_not_a_regular_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(bt.InputError, match="not a regular file"):
        original().save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_the_longest_name_can_be_saved(tmp_path):
    original().save(tmp_path / ("é" * 127))
    assert repr(bt.load_fit(tmp_path / ("é" * 127))) == repr(original())


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and links")
def test_saving_again_keeps_permissions_and_links(path):
    link = path.with_name("link.zip")
    link.symlink_to(path)
    path.chmod(0o600)
    fit("heckman", people()).save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert repr(bt.load_fit(path)).startswith("Heckman")


def test_a_bad_path_is_explained(tmp_path):
    with pytest.raises(bt.InputError, match="no folder"):
        original().save(tmp_path / "absent" / "fit.zip")
    with pytest.raises(bt.InputError, match=r"no file .*absent\.zip"):
        bt.load_fit(tmp_path / "absent.zip")
    for use in (original().save, bt.load_fit):
        with pytest.raises(bt.InputError, match="is a folder"):
            use(tmp_path)
        with pytest.raises(bt.InputError, match="not BytesIO"):
            use(BytesIO())
