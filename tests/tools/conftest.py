import shutil

import pytest

from tests.support.sample_book import SampleBook


@pytest.fixture
def sample(tmp_path):
    return SampleBook(tmp_path)


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    book = SampleBook(tmp_path_factory.mktemp("book"))
    book.make("accept")
    book.make("build")
    return book


@pytest.fixture
def rebuilt(built, sample):
    """A copy of the built book, with its cache, which a test may change."""
    shutil.copytree(built.root, sample.root, dirs_exist_ok=True)
    return sample
