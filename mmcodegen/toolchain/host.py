"""What a binary must match to run on this machine."""

import functools
import platform
import re
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

# The x86 flags that name instructions. The others, such as "hypervisor", do not affect a binary.
_X86_INSTRUCTIONS = re.compile(
    r"(sse|ssse|pni|avx|fma|bmi|f16c|popcnt|abm|movbe|adx|gfni|vaes|vpclmul|pclmul|aes|sha|amx"
    r"|xop|tbm|apx|cx16|lahf|3dnow).*"
)


def system() -> str:
    return f"{sys.platform}-{platform.machine()}"


def extension_suffix() -> str:
    """Names the Python ABI. cffi keeps to the stable one, so one binary serves many versions."""
    return next((s for s in EXTENSION_SUFFIXES if ".abi3" in s), EXTENSION_SUFFIXES[0])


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
