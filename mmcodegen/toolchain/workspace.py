"""A temporary folder, and the programs that run in it, none of which outlives its use.

A compiler is a tree of processes, and SIGTERM or SIGKILL gives Python no chance to end it. So the
programs join the process group of a small shell, which waits on a pipe from this process. However
this process leaves the workspace, the shell wakes, ends the group and removes the folder.
"""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

# The first removal fails if a program makes a file as it ends. The last signal ends the shell too.
_GUARD = """
trap '' HUP INT TERM
read -r _
kill -s TERM 0
rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }
kill -s KILL 0
"""


@dataclass(frozen=True)
class Workspace:
    folder: Path
    group: int

    def run(
        self, command: Sequence[str], *, own_tmpdir: bool = True
    ) -> subprocess.CompletedProcess[str]:
        """Its errors are part of its output. With `own_tmpdir`, its temporary files go here."""
        return subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | {"TMPDIR": str(self.folder)} if own_tmpdir else None,
            process_group=self.group,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )


@contextlib.contextmanager
def workspace(parent: Path | None = None) -> Iterator[Workspace]:
    with tempfile.TemporaryDirectory(prefix="mmcodegen-", dir=parent) as name:
        folder = Path(name).absolute()
        guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "mmcodegen-guard", folder],
            env={"PATH": os.pathsep.join([os.defpath, *os.get_exec_path()])},
            process_group=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            yield Workspace(folder, guard.pid)
        finally:
            guard.communicate(b"\n")  # closing is not enough, as a fork may hold the pipe too
