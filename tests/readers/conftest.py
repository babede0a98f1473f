import pytest

from dnadmm.base.columns import Categorical, Sparse
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.data.readers.file import File
from dnadmm.study import Study


def _as_list(column):
    if isinstance(column, Categorical):
        return [column.levels[code] for code in column.codes]
    if isinstance(column, Sparse):
        stored = dict(zip(column.rows.tolist(), column.values.tolist(), strict=True))
        return [stored.get(row, 0.0) for row in range(len(column))]
    return column.tolist()


@pytest.fixture
def save(tmp_path):
    """Write a file whose name says nothing of its format."""

    def save(content):
        path = tmp_path / "export"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """Load the content, and give every column as a list."""

    def read(content, **options):
        dataset = readers.load(save(content), Study.parse(options))
        return {name: _as_list(column) for name, column in {**dataset.features, **dataset.targets}.items()}

    return read


@pytest.fixture
def refusal(read):
    """The message with which the content is refused. What other sites are told never names the file."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        assert "export" not in caught.value.public
        return str(caught.value)

    return refusal


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small file cross many block boundaries."""
    monkeypatch.setattr("dnadmm.data.readers.file.BLOCK_BYTES", 97)


@pytest.fixture
def notes(monkeypatch):
    """What other sites are told of the files that the test reads."""
    told = []
    monkeypatch.setattr(File, "note", lambda _, note: told.append(note))
    return told
