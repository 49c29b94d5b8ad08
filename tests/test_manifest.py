"""The manifest reads and writes the keys that earlier releases stored."""

import json
import zipfile

import pytest
from support import ROOT

from mmcodegen.manifest import read_manifest


def stored(name):
    with zipfile.ZipFile(ROOT / "tests/fixtures/format-2-serial.zip") as archive:
        return json.loads(archive.read(f"{name}/kernel.json"))["scheme"]


@pytest.mark.parametrize("name", ["harmonic_oscillator", "kepler", "wave", "kdv_solitons"])
def test_a_released_manifest_is_written_back_whole(name):
    manifest = read_manifest(stored(name), 2)
    assert (manifest.name, manifest.format) == (name, 2)
    assert manifest.to_json() == stored(name)
    with pytest.raises(AttributeError, match="cannot be changed"):
        manifest.name = "other"


def test_a_missing_key_is_named():
    content = stored("wave")
    del content["depths"]
    with pytest.raises(TypeError, match="depths"):
        read_manifest(content, 2)
