import pytest

from dnadmm.data import readers
from dnadmm.study import Study
from harness.sites import simulator


@pytest.fixture
def fit_files(tmp_path):
    def fit_files(*texts, **options):
        study, datasets = Study.parse(options), []
        for text in texts:
            (tmp_path / "site").write_bytes(text.encode() if isinstance(text, str) else text)
            datasets.append(readers.load(tmp_path / "site", study.at(f"s{len(datasets)}")))
        return simulator(datasets, **options).run()

    return fit_files
