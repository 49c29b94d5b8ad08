"""Proving that a compiler's arithmetic is strict, and making it so where it is not.

Fast-math would delete the compensated sums. It has many spellings, and a wrapper script or a
response file can hide any of them, so `arithmetic.c` is built as the kernel will be, and then run.
"""

import functools
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from mmcodegen.errors import BuildError
from mmcodegen.toolchain import cache
from mmcodegen.toolchain.compiler import Compiler
from mmcodegen.toolchain.workspace import workspace

# Each undoes flags that come before it. A compiler is given those that it knows.
_ANTIDOTES = (
    ("-fno-fast-math", "-fno-unsafe-math-optimizations"),
    ("-fno-associative-math", "-fno-reciprocal-math", "-fno-finite-math-only", "-fsigned-zeros"),
    ("-fno-approx-func",),
    ("-fno-single-precision-constant",),
    ("-ffp-eval-method=source",),
    ("-msse2", "-mfpmath=sse"),
    ("-mno-daz-ftz",),
    ("-mpc80",),
)
_QUIET = "-w"  # clang warns when one flag overrides another, and CC may hold -Werror

# For another process, because loading the library may change the floating-point mode for good.
_LOADER = """
import ctypes, sys
was_flushing = sys.float_info.min / 4 == 0
fault = ctypes.CDLL("./probe.so").mm_fault
fault.restype = ctypes.c_char_p
print(f"<fault>{fault(int(sys.argv[1]), was_flushing).decode()}</fault>")
"""


@functools.cache
def strict_flags(
    compiler: Compiler, flags: tuple[str, ...], *, contracted: bool
) -> tuple[str, ...]:
    """The flags of a shared library, after any that this compiler needs to keep to IEEE 754.

    Where the probe cannot run, as in an embedded Python, every antidote is given unproved.
    """
    if _fault(compiler, flags, contracted) == "":
        return flags
    known = (group for group in _ANTIDOTES if compiler.accepts((_QUIET, *group)))
    mended = (_QUIET, *(flag for group in known for flag in group), *flags)
    if fault := _fault(compiler, mended, contracted):
        raise BuildError(
            f"The C compiler `{shlex.join(compiler.command)}` {fault}, even when told not to, and "
            "the laws are kept only by strict arithmetic. Remove flags such as -ffast-math from "
            "CC, and from any script that it names. Or set CC to gcc or clang."
        )
    return mended


def _fault(compiler: Compiler, flags: tuple[str, ...], contracted: bool) -> str | None:
    """Empty if the arithmetic is strict, and None if the probe cannot be built or loaded."""
    with workspace(_loadable_folder()) as space:
        shutil.copyfile(Path(__file__).with_suffix(".c"), space.folder / "probe.c")
        if compiler.attempt(["probe.c", *flags, _QUIET, "-o", "probe.so", "-lm"], space).returncode:
            return None
        try:
            done = space.run([sys.executable or "", "-I", "-S", "-c", _LOADER, f"{contracted:d}"])
        except OSError:  # an embedded Python may have no executable
            return None
    verdict = re.search("<fault>(.*)</fault>", done.stdout)
    return verdict[1] if verdict else None


def _loadable_folder() -> Path | None:
    """The cache, if the usual temporary folder is mounted so that no code loads from it."""
    if os.statvfs(tempfile.gettempdir()).f_flag & getattr(os, "ST_NOEXEC", 0):
        return cache.writable_folder()
    return None
