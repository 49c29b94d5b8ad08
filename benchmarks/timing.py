"""Timing helpers. A figure is the best of several runs, taken in turn with its peer's."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def best(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The shortest time of each job, in seconds."""
    times = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            times[index] = min(times[index], time.perf_counter() - began)
    return times


def python(*arguments: object, cwd: object = None, **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    options = {"cwd": cwd, "env": os.environ | environment, "capture_output": True, "text": True}
    return subprocess.run(command, check=True, **options).stdout


@contextlib.contextmanager
def empty_cache() -> Iterator[None]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, MMCODEGEN_CACHE=folder),
    ):
        yield


def cold_build(example: str) -> float:
    """Seconds for `mmcodegen build` in a new process with an empty cache."""

    def build() -> None:
        with tempfile.TemporaryDirectory() as folder:
            spec = EXAMPLES / f"{example}.py"
            python("-m", "mmcodegen", "build", spec, cwd=folder, MMCODEGEN_CACHE=folder)

    return best(build, repeats=2)[0]
