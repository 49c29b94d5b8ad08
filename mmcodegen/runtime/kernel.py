"""The object that users import from a generated package."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmcodegen.errors import InputError, suggest
from mmcodegen.runtime import inputs
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.ode import OdeStepper, PythonOdeStepper
from mmcodegen.runtime.simulation import Simulation
from mmcodegen.runtime.solution import Solution
from mmcodegen.runtime.stepper import Stepper
from mmcodegen.toolchain.package import Package, from_manifest, read_package

Params = Mapping[Any, Any] | None
ENGINES = ("c", "python")


class Kernel:
    """A compiled scheme. It holds no state of a run, so threads may share it. It can be pickled."""

    def __init__(self, package: Package) -> None:
        self._package, module = package.load()
        self._model = Model(package.description, module)

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self._model.unknowns

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that y0 needs, in the order of a flat y0."""
        return self._model.variables

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters' defaults."""
        return dict(self._model.defaults)

    @property
    def laws(self) -> tuple[str, ...]:
        return self._model.laws

    def solve(
        self,
        t_span: ArrayLike,
        y0: Any,
        *,
        dt: float,
        params: Params = None,
        save_every: int | None = 1,
        engine: str = "c",
    ) -> Solution:
        """Runs from t_span[0] to t_span[1], forward or backward.

        `y0` maps `variables` to values, or lists them. `dt` shrinks if it must to divide the span.
        The first and last states are always saved, and with `save_every=None` only those.
        """
        t0, end, step, steps = inputs.time_grid(t_span, dt)
        every = None if save_every is None else inputs.whole_number(save_every, "save_every", 1)
        stepper = self._stepper(y0, t0, step, params, engine)
        return stepper.run(steps, every, fresh=True, end=end)

    def simulation(
        self, y0: Any, *, dt: float, t0: float = 0, params: Params = None, engine: str = "c"
    ) -> Simulation:
        """A run to advance step by step, in constant memory."""
        start, step = inputs.real_number(t0, "t0"), inputs.time_step(dt)
        return Simulation(self._stepper(y0, start, step, params, engine))

    def residual(self, levels: ArrayLike, *, t: float, dt: float, params: Params = None) -> Array:
        """The scheme's F. `levels` is (time level, unknown), oldest first; `t` is at shift 0."""
        result = np.empty(len(self.unknowns))
        self._model.call("residual", *self._point(levels, t, dt, params), result)
        return result

    def jacobian(self, levels: ArrayLike, *, t: float, dt: float, params: Params = None) -> Array:
        """The derivative of `residual` by the newest level."""
        result = np.empty((len(self.unknowns),) * 2)
        self._model.call("jacobian", *self._point(levels, t, dt, params), result)
        return result

    def _point(self, levels: ArrayLike, t: float, dt: float, params: Params) -> tuple[Any, ...]:
        array = inputs.real_array(levels, "levels")
        shape = (self._model.description["levels"], len(self.unknowns))
        if array.shape != shape:
            raise InputError(
                f"levels must have the shape {shape}, which is (time level, unknown) with the "
                f"oldest level first; got {array.shape}."
            )
        values = inputs.parameter_values(params, self._model.defaults)
        return array, inputs.real_number(t, "t"), inputs.time_step(dt), values

    def _stepper(self, y0: Any, t0: float, dt: float, params: Params, engine: str) -> Stepper:
        if engine not in ENGINES:
            raise InputError(f"There is no engine {engine!r}. {suggest(engine, ENGINES)}")
        model = self._model
        given = inputs.start_values(y0, model.variables, model.description["time"])
        values = inputs.parameter_values(params, model.defaults)
        named = zip(model.variables, given, strict=True)
        start = np.array([inputs.real_number(value, f"y0[{name!r}]") for name, value in named])
        return (OdeStepper if engine == "c" else PythonOdeStepper)(model, start, values, t0, dt)

    def __getstate__(self) -> dict[str, Any]:
        """The C travels too, so a process without the binary, or on another CPU, recompiles it."""
        package = self._package
        folder = str(package.binary.path.parent)
        return {"manifest": package.manifest(), "sources": dict(package.sources), "folder": folder}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Kernel.__init__(
            self, from_manifest(state["manifest"], state["sources"], Path(state["folder"]))
        )

    def __repr__(self) -> str:
        laws = ", ".join(self.laws) or "no laws"
        return f"<Kernel {self._model.name!r} for {', '.join(self.variables)}, keeping {laws}>"


def load(folder: str | os.PathLike[str]) -> Kernel:
    """The kernel of a package that `mmcodegen build` wrote, such as "generated/pendulum"."""
    return Kernel(read_package(Path(folder)))
