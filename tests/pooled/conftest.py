import pytest

from tests.formula.tables import fit as fit_files
from tests.formula.tables import write


@pytest.fixture
def fit(tmp_path):
    """From a file for each site."""
    return lambda table, **options: fit_files(write(tmp_path, table, table.site), **options)
