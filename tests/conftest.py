from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=20)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def authors_data():
    """The folder of Ly & Marsat's data, which is not part of this project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "authors-data"
    if not folder.is_dir():
        pytest.skip("the authors' data is not in ../shared/authors-data")
    return folder
