"""The stored results of the long studies, against the code that made them."""

import numpy as np
import pytest

from bayestreat_book.repeats import FOLDER
from tools.repeats import studies

STUDIES = studies()


def test_every_stored_file_has_a_study():
    assert set(FOLDER.glob("*.csv")) == {study.path for study in STUDIES.values()}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_last_repeat_comes_out_as_stored(name):
    study = STUDIES[name]
    assert len(study.stored) == study.count
    again, kept = study.repeat(study.count - 1), study.stored.iloc[-1]
    assert list(again.index) == list(kept.index)
    # A hundredth of the spread between repeats, and the digits that the file drops.
    allowed = 0.01 * study.stored.std().fillna(0) + 1e-5 * kept.abs() + 1e-9
    moved = ~((again - kept).abs() <= allowed) & ~(np.isnan(again) & np.isnan(kept))
    assert list(again.index[moved]) == [], f"Run `make repeats S={name}`"
