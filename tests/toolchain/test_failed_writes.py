"""A build that cannot write says what stopped it."""

import errno
import os
from pathlib import Path
from unittest import mock

import pytest
from support import EXAMPLES, example

import mmcodegen
from mmcodegen import BuildError
from mmcodegen.toolchain.package import unpack
from mmcodegen.toolchain.publish import publish

CAUSES = pytest.mark.parametrize(
    ("number", "advice"),
    [
        (errno.ENOSPC, "Free some space"),
        (errno.EACCES, "Get permission"),
        (errno.ENAMETOOLONG, "Choose a shorter name"),
        (errno.ENOENT, "moved or deleted"),
    ],
)


@pytest.fixture
def package():
    return unpack(example("pendulum").__getstate__())


def failing(method, number):
    """Root is denied nothing, and a test cannot fill a disk."""
    return mock.patch.object(Path, method, side_effect=OSError(number, os.strerror(number)))


@CAUSES
def test_compiling(number, advice, monkeypatch, tmp_path):
    monkeypatch.setenv("MMCODEGEN_CACHE", str(tmp_path))
    with failing("write_text", number), pytest.raises(BuildError, match=advice) as caught:
        mmcodegen.build(EXAMPLES / "pendulum.py")
    assert ("Free some space" in str(caught.value)) == (number == errno.ENOSPC)


@CAUSES
def test_publishing(number, advice, package, tmp_path):
    with failing("replace", number), pytest.raises(BuildError, match=advice):
        publish(package, tmp_path)


def test_a_folder_whose_name_is_too_long(package, tmp_path):
    with pytest.raises(BuildError, match="Choose a shorter name"):
        publish(package, tmp_path / ("x" * 300))


def test_a_file_that_may_not_be_read_is_not_called_edited(package, tmp_path):
    publish(package, tmp_path)
    with failing("read_text", errno.EACCES), pytest.raises(BuildError, match="Get permission"):
        publish(package, tmp_path)
