"""Hand-written ODE schemes: stepping beside hand-written C, cold builds, and import time."""

import subprocess
import tempfile
from pathlib import Path

from timing import EXAMPLES, best, cold_build, python

import mmcodegen

STEPS = 10**7
NAMES = [
    "pendulum",
    "harmonic_oscillator",
    "damped_oscillator",
    "two_body",
    "lotka_volterra",
    "lorenz",
]


def stepping(folder: str, dt: float) -> None:
    kernel = mmcodegen.build(EXAMPLES / "pendulum.py")
    source, program = Path(__file__).with_name("pendulum.c"), f"{folder}/pendulum"
    subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)

    def ours() -> mmcodegen.Solution:
        return kernel.solve((0, STEPS * dt), [2, 0], dt=dt, params={"g": 1}, save_every=1000)

    mine, peer = best(ours, lambda: subprocess.check_output([program, str(dt), str(STEPS)]))
    print(
        f"pendulum, dt = {dt}: {1e9 * mine / STEPS:.0f} ns a step, by hand "
        f"{1e9 * peer / STEPS:.0f} ns, ratio {mine / peer:.2f}; "
        f"energy drift {ours().drift['energy']:.1e}"
    )


def importing(folder: str) -> None:
    python("-m", "mmcodegen", "build", EXAMPLES / "pendulum.py", cwd=folder)
    mine, peer = best(
        lambda: python("-c", "from generated.pendulum import kernel", cwd=folder),
        lambda: python("-c", "import numpy"),
        repeats=10,
    )
    print(f"import: {mine:.3f} s, NumPy alone {peer:.3f} s, added {mine - peer:.3f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        stepping(scratch, 0.01)
        stepping(scratch, 0.001)
        importing(scratch)
    for name in NAMES:
        print(f"cold build of {name}: {cold_build(name):.1f} s")
