"""What streaming, events and ensembles cost. Without heyoka installed, its row is skipped."""

import contextlib
import io
import tempfile
import warnings

import numpy as np
from timing import EXAMPLES, best

import mmcodegen
from mmcodegen.spec.loading import load_spec

MEMBERS = 1000
ANGLES = np.linspace(0.1, 2.5, MEMBERS)


def streaming(name, steps, every):
    spec, kernel = load_spec(EXAMPLES / f"{name}.py"), mmcodegen.build(EXAMPLES / f"{name}.py")
    run = spec.run.keywords() | {"t_span": (0, steps * spec.run.dt), "save_every": every}
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        watched = {
            "output": f"{folder}/run.zarr",
            "checkpoint": f"{folder}/saved",
            "overwrite": True,
            "progress": True,
        }
        plain, streamed = best(
            lambda: kernel.solve(**run), lambda: kernel.solve(**run | watched), repeats=3
        )
    print(f"{name}: watching adds {100 * (streamed / plain - 1):.0f}% to {plain:.1f} s")


def section():
    kernel = mmcodegen.build(EXAMPLES / "henon_heiles.py")

    def run(**options):
        return kernel.solve((0, 20_000), [0, 0.3, 0.1, 0.1], dt=0.8, save_every=None, **options)

    plain, watched = best(run, lambda: run(events="section"), repeats=3)
    print(
        f"a Poincaré section: "
        f"{1e6 * (watched - plain) / len(run(events='section').t_events[0]):.0f} µs a crossing"
    )


def ensemble(label, kernel, run):
    def together(threads):
        return kernel.ensemble(y0=[ANGLES, 0], save_every=None, threads=threads, **run)

    def apart():
        return [kernel.solve(y0=[angle, 0], save_every=None, **run) for angle in ANGLES[::10]]

    one, two, tenth = best(lambda: together(1), lambda: together(2), apart, repeats=3)
    print(
        f"{label}: {10 * tenth / one:.1f} times single runs; a second thread gains {one / two:.2f}"
    )
    return one, together(1)["theta"][-1]


def against_heyoka(seconds, angles, end):
    import heyoka as hy

    q, v = hy.make_vars("q", "v")
    system, width = [(q, v), (v, -hy.sin(q))], hy.recommended_simd_size()
    solver, final = hy.taylor_adaptive_batch(system, np.zeros((2, width))), np.empty(MEMBERS)

    def batches():
        for first in range(0, MEMBERS, width):
            solver.set_time(0.0)
            solver.state[:] = [ANGLES[first : first + width], np.zeros(width)]
            solver.propagate_until(end)
            final[first : first + width] = solver.state[0]

    (peer,) = best(batches, repeats=3)
    precise, truth = (
        hy.taylor_adaptive(system, np.zeros(2, np.longdouble), fp_type=np.longdouble),
        [],
    )
    for angle in ANGLES[::37]:
        precise.time, precise.state[:] = np.longdouble(0), [angle, 0]
        precise.propagate_until(np.longdouble(end))
        truth.append(float(precise.state[0]))
    errors = [abs(values[::37] - truth).max() for values in (angles, final)]
    print(
        f"  over heyoka's batches of {width}: {peer / seconds:.1f}; "
        f"errors {errors[0]:.0e} and {errors[1]:.0e}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mmcodegen.PoleWarning)
    streaming("pendulum", 3 * 10**7, 1000)
    streaming("sloshing", 6000, 100)
    section()
    by_hand = mmcodegen.build(EXAMPLES / "pendulum.py")
    ensemble("hand-written", by_hand, {"t_span": (0, 1000), "dt": 0.01, "params": {"g": 1}})
    problem = load_spec(EXAMPLES / "pendulum.py").problem
    derived = mmcodegen.build(mmcodegen.derive(problem, 16))
    measured = ensemble("order 16", derived, {"t_span": (0, 5000), "dt": 0.8, "params": {"g": 1}})
    with contextlib.suppress(ImportError):
        against_heyoka(*measured, 5000.0)
