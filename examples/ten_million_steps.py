"""Ten million steps with the kernel that `mmcodegen build examples/pendulum.py` wrote."""

import mmcodegen

kernel = mmcodegen.load("generated/pendulum")

sol = kernel.solve(
    (0, 100_000), {"theta": 2, "theta_t": 0}, dt=0.01, params={"g": 1}, save_every=1000
)
print(f"{sol.stats.steps:,} steps in {sol.stats.seconds:.2f} s")
print(f"energy drift {sol.drift['energy']:.1e}")
