import warnings

import pytest

from mmcodegen import StorageWarning


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", StorageWarning)  # pytest puts the filters back
