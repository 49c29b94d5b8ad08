"""What a binary must match to run on this machine."""

import functools
import platform
import re
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_STABLE = ".abi3.so"

# The x86 flags that name instructions. The others, such as "hypervisor", do not affect a binary.
_X86_INSTRUCTIONS = re.compile(
    r"(sse|ssse|pni|avx|fma|bmi|f16c|popcnt|abm|movbe|adx|gfni|vaes|vpclmul|pclmul|aes|sha|amx"
    r"|xop|tbm|apx|cx16|lahf|3dnow).*"
)


def system() -> str:
    return f"{sys.platform}-{platform.machine()}"


@functools.cache
def libc() -> tuple[str, str]:
    """The name and version of the C library that this process runs on. Empty if unknown."""
    return platform.libc_ver()


def has_glibc(*least: int) -> bool:
    name, version = libc()
    return name == "glibc" and tuple(map(int, re.findall(r"\d+", version))) >= least


def is_free_threaded() -> bool:
    return "t" in getattr(sys, "abiflags", "")


def loadable_suffixes() -> list[str]:
    """Free-threaded Python may list the stable ABI's suffix, but lays out objects differently."""
    return EXTENSION_SUFFIXES[:1] if is_free_threaded() else EXTENSION_SUFFIXES


def extension_suffix() -> str:
    """Names the Python ABI. Where cffi keeps to the stable one, a binary serves many versions."""
    suffixes = loadable_suffixes()
    is_debug = "d" in getattr(sys, "abiflags", "")
    return _STABLE if _STABLE in suffixes and not is_debug else suffixes[0]


@functools.cache
def cpu_features() -> frozenset[str]:
    """The instruction sets of this CPU. Empty if they are unknown; nothing is tuned then."""
    if sys.platform == "darwin":
        return _darwin_features()
    try:
        with Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as lines:
            for line in lines:
                key, _, value = line.partition(":")
                if key.strip() == "flags":
                    return frozenset(filter(_X86_INSTRUCTIONS.fullmatch, value.split()))
                if key.strip() == "Features":
                    return frozenset(value.split())
    except OSError:
        pass
    return frozenset()


def _darwin_features() -> frozenset[str]:
    import subprocess

    try:
        listing = subprocess.run(
            ["/usr/sbin/sysctl", "hw.optional"], capture_output=True, text=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        return frozenset()
    return frozenset(re.findall(r"^hw\.optional\.(\S+): 1$", listing, re.MULTILINE))
