"""What differs between an ODE's kernel and a PDE's: their arguments, and how the C is called."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcodegen.errors import InputError
from mmcodegen.runtime import inputs, status
from mmcodegen.runtime.extension import PAGE, Extension, aligned
from mmcodegen.runtime.grid.cells import Grid, Mask, parse_grid
from mmcodegen.runtime.grid.domain import Domain
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers import sparse
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.steppers.collocation import DerivedStepper
from mmcodegen.runtime.steppers.ode import OdeStepper, PythonOdeStepper
from mmcodegen.runtime.steppers.pde import PdeStepper, PythonPdeStepper
from mmcodegen.runtime.steppers.python.collocation import PythonDerivedStepper
from mmcodegen.runtime.team import ALONE, Team
from mmcodegen.runtime.threads import thread_count

MAX_VALUES = 2**31 - 1  # a matrix's columns are 32-bit
DOUBLES_PER_VALUE = 24  # what a run needs before any matrix


@dataclass(frozen=True)
class Setting:
    """The arguments that every call shares. `params` has been checked; the rest is the user's."""

    t: float
    dt: float
    params: Array
    grid: Any
    mask: Any
    threads: Any
    rtol: Any = None
    atol: Any = None
    team: Team = ALONE

    @property
    def adaptive(self) -> bool:
        return self.rtol is not None or self.atol is not None


class OdeForm:
    def __init__(self, extension: Extension) -> None:
        self.extension = extension

    def stepper(self, y0: Any, at: Setting, engine: str) -> Stepper:
        kind = OdeStepper if engine == "c" else PythonOdeStepper
        return kind(self.extension, self._start(y0, at), at.params, at.t, at.dt)

    def _start(self, y0: Any, at: Setting) -> Array:
        self._refuse_grid(at)
        extension = self.extension
        given = inputs.start_values(y0, extension.manifest.variables, extension.manifest.time)
        named = zip(extension.manifest.variables, given, strict=True)
        return np.array([inputs.real_number(value, f"y0[{name!r}]") for name, value in named])

    def residual(self, levels: Any, at: Setting) -> Array:
        return self._evaluate("residual", 1, levels, at)

    def jacobian(self, levels: Any, at: Setting) -> Any:
        return self._evaluate("jacobian", 2, levels, at)

    def _evaluate(self, function: str, rank: int, levels: Any, at: Setting) -> Array:
        self._refuse_grid(at)
        array = _shaped(inputs.real_array(levels, "levels"), self.extension, ())
        result = np.empty((len(self.extension.manifest.unknowns),) * rank)
        self.extension.call(function, array, at.t, at.dt, at.params, result)
        return result

    def _refuse_grid(self, at: Setting) -> None:
        thread_count(at.threads, 1)
        if at.grid or at.mask is not None:
            raise InputError(
                "This kernel is for an ODE, so it takes no grid and no mask. Omit them."
            )


class DerivedForm(OdeForm):
    """A derived scheme is a map from state to state, and its residual is the miss of that map."""

    def stepper(self, y0: Any, at: Setting, engine: str) -> Stepper:
        kind = DerivedStepper if engine == "c" else PythonDerivedStepper
        tolerances = self._tolerances(at) if at.adaptive else None
        return kind(self.extension, self._start(y0, at), at.params, at.t, at.dt, tolerances)

    def residual(self, levels: Any, at: Setting) -> Array:
        self._refuse_grid(at)
        old, new = _shaped(inputs.real_array(levels, "levels"), self.extension, ())
        stepper = DerivedStepper(self.extension, old, at.params, at.t - at.dt, at.dt, None)
        failed = stepper.start() or stepper.take(1, 0, stepper.rows(0))
        return np.asarray(
            (new - self.extension.view(stepper.state.y)) / (np.nan if failed else at.dt)
        )

    def jacobian(self, levels: Any, at: Setting) -> Any:
        return np.eye(len(self.residual(levels, at))) / at.dt

    def _tolerances(self, at: Setting) -> tuple[float, Array]:
        names = self.extension.manifest.variables
        rtol = 0.0 if at.rtol is None else inputs.real_number(at.rtol, "rtol")
        atol = 0 if at.atol is None else at.atol
        if isinstance(atol, Mapping):
            given = inputs.by_name(atol, names, "atol", self.extension.manifest.time)
            atol = [given.get(name, 0) for name in names]
        atol = inputs.real_array(atol, "atol")
        if atol.shape not in ((), (len(names),)):
            raise InputError(f"atol must be one number, or one for each of {', '.join(names)}.")
        if not 0 <= rtol < 1 or atol.min() < 0 or not (rtol or atol.any()):
            raise InputError(
                f"rtol must be from 0 to below 1 and atol not negative, and one must be positive; "
                f"got {at.rtol} and {at.atol}."
            )
        return rtol, atol


class PdeForm:
    def __init__(self, extension: Extension[Any]) -> None:
        self.extension = extension
        self._last: Domain | None = None  # repeated calls mostly share their grid

    def stepper(self, y0: Any, at: Setting, engine: str) -> Stepper:
        domain = self._domain(at, DOUBLES_PER_VALUE)
        start = self.start(y0, domain.grid, domain.mask, at)
        kind = PdeStepper if engine == "c" else PythonPdeStepper
        threads = thread_count(at.threads, domain.cells)
        return kind(self.extension, domain, start, at.params, at.t, at.dt, threads)

    def start(self, y0: Any, grid: Grid, mask: Mask | None, at: Setting) -> list[Array]:
        names = self.extension.manifest.variables
        if len(names) == 1 and isinstance(y0, np.ndarray) and y0.shape in (grid.shape, grid.held):
            y0 = [y0]
        given = inputs.start_values(y0, names, self.extension.manifest.time)
        return [
            grid.field(value, f"y0[{name!r}]", mask, self._known(at))
            for name, value in zip(names, given, strict=True)
        ]

    def mask(self, grid: Grid, at: Setting) -> Mask | None:
        mask = grid.mask(at.mask, self._known(at))
        if mask is not None and not self.extension.manifest.maskable:
            raise InputError(
                "This scheme cannot take a mask, since its laws would fail at the mask's edge: it "
                "keeps a law only globally, is of order above 2, has a flux that a wall does not "
                "stop, or reads diagonal neighbours in a flux. Drop the mask or that law, or write "
                "each flux with values along its own axis."
            )
        return mask

    def residual(self, levels: Any, at: Setting) -> Array:
        domain = self._domain(at, 1)
        array = _shaped(
            inputs.as_doubles(levels, "levels", copy=False), self.extension, domain.grid.shape
        )
        result = aligned(array.shape[1:], array.ctypes.data // 64 * 64 + PAGE // 2)
        if domain.mask is not None:
            result[...] = 0
        # Scanning the input would cost as much as the residual, so the C watches its output.
        if self._call("residual", domain, array, at, result):
            _require_finite(array, domain)
        return result

    def jacobian(self, levels: Any, at: Setting) -> Any:
        rows, count = self.extension.manifest.level_rows, len(self.extension.manifest.unknowns)
        domain = self._domain(at, 6 * len(rows) // count)
        array = _shaped(
            inputs.as_doubles(levels, "levels", copy=False), self.extension, domain.grid.shape
        )
        _require_finite(array, domain)
        values, columns = sparse.room(domain.grid.cells, rows)
        self._call("jacobian", domain, array, at, values, columns)
        return sparse.to_scipy(values, columns, rows, count)

    def _call(
        self, function: str, domain: Domain, levels: Array, at: Setting, *results: Any
    ) -> int:
        threads = thread_count(at.threads, domain.grid.cells)
        outcome = self.extension.call(
            function, domain.struct, levels, at.t, at.dt, at.params, threads, *results
        )
        if outcome == status.NO_MEMORY:
            raise MemoryError("There is not enough memory for the ghost values.")
        return int(outcome)

    def _known(self, at: Setting) -> dict[str, float]:
        """What an expression for a field may hold besides the coordinates."""
        return dict(zip(self.extension.defaults, at.params, strict=True)) | {
            self.extension.manifest.time: at.t
        }

    def _domain(self, at: Setting, doubles_per_value: int) -> Domain:
        manifest, last = self.extension.manifest, self._last
        grid = parse_grid(at.grid, manifest.space)
        values = grid.cells * len(self.extension.manifest.unknowns)
        inputs.require_memory(values * doubles_per_value, grid.size, "Use fewer cells.")
        if values > MAX_VALUES:
            raise InputError(
                f"{grid.size} has {values:,} values, and the limit is 2**31. Use fewer cells."
            )
        mask = self.mask(grid, at)
        if mask is None and last is not None and last.grid == grid:
            return last
        domain = Domain(self.extension, grid, mask)
        if mask is None:
            self._last = domain
        return domain


def _shaped(levels: Array, extension: Extension, grid: tuple[int, ...]) -> Array:
    shape = (extension.manifest.levels, len(extension.manifest.saved), *grid)
    if levels.shape != shape:
        raise InputError(
            f"levels must have the shape {shape}, which is (time level, unknown"
            f"{', *grid' if grid else ''}) with the oldest level first; got {levels.shape}."
        )
    return levels


def _require_finite(levels: Array, domain: Domain) -> None:
    inputs.real_array(
        levels if domain.mask is None else np.where(domain.mask, levels, 0), "levels", copy=False
    )


FORMS: dict[str, type[OdeForm | PdeForm]] = {"ode": OdeForm, "derived": DerivedForm, "pde": PdeForm}
