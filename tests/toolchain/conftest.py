import shutil

import pytest


@pytest.fixture
def wrap_cc(tmp_path, monkeypatch):
    """Sets CC to a shell script with the given body."""

    def wrap(body):
        script = tmp_path / "wrapped-cc"
        script.write_text(f"#!/bin/sh\n{body}\n")
        script.chmod(0o755)
        monkeypatch.setenv("CC", str(script))

    return wrap


@pytest.fixture
def need():
    """Skips the test unless the programs are installed."""

    def skip_without(*tools):
        for tool in tools:
            if not shutil.which(tool):
                pytest.skip(f"{tool} is not installed")

    return skip_without
