"""`check`: the analyses of `method`, applied to a scheme and its run, as a report."""

from mmcodegen.analysis import amplification
from mmcodegen.analysis.consistency import examine
from mmcodegen.analysis.report import Report, Zero
from mmcodegen.analysis.solutions import NoSolutionError
from mmcodegen.analysis.truncation import Truncation
from mmcodegen.errors import SpecError
from mmcodegen.ir.functions import PRECISION_LOCK
from mmcodegen.schemes.centred.assemble import derive_pde
from mmcodegen.schemes.collocation.explicit import collocate
from mmcodegen.schemes.multiplier.assemble import assemble
from mmcodegen.spec.derived import DerivedPdeScheme, DerivedScheme
from mmcodegen.spec.run import Run
from mmcodegen.spec.scheme import Scheme


def check(scheme: Scheme, run: Run | None = None) -> Report:
    """The scheme's order, the zeros of its multipliers, and its stability at the start of `run`.

    Nothing is compiled or run. A faulty scheme gives a report that is not `ok`, not an error.
    """
    if not isinstance(scheme, Scheme):
        raise SpecError(f"check() takes a Scheme, got {type(scheme).__name__}.")
    if run is not None and not isinstance(run, Run):
        raise SpecError(f"The run to check must be a Run, got {type(run).__name__}.")
    with PRECISION_LOCK:
        # A derived scheme has its order by construction, and divides by no multiplier.
        if isinstance(scheme, DerivedPdeScheme):
            system = derive_pde(scheme.problem, scheme.order).system
            growth = amplification.at_start(system, run) if run else amplification.Growth()
            orders = dict.fromkeys(system.names.variables, scheme.order)
            return Report(not growth.unstable, orders, (), growth.factor, growth.warnings)
        if isinstance(scheme, DerivedScheme):
            collocation = collocate(scheme)
            factor = amplification.of_collocation(collocation, run) if run else None
            return Report(True, {scheme.problem.time.name: scheme.order}, (), factor, ())
        system = assemble(scheme, bounded=False)
        consistency = examine(scheme)
        names = system.names.variables
        warnings = list(consistency.remarks)
        if consistency.fault:
            order: dict[str, float | None] = dict.fromkeys(names, 0)
            warnings.append(consistency.fault)
        else:
            order = _orders(consistency.truncation, names, warnings)
        warnings += [f"The scheme has a pole where {pole} = 0." for pole in system.poles]
        growth = amplification.at_start(system, run) if run else amplification.Growth()
    return Report(
        ok=not consistency.fault and not growth.unstable,
        order=order,
        zeros=tuple(Zero(*zero) for zero in system.zeros),
        amplification=growth.factor,
        warnings=(*warnings, *growth.warnings),
    )


def _orders(
    truncation: Truncation, names: tuple[str, ...], warnings: list[str]
) -> dict[str, float | None]:
    try:
        orders = {name: truncation.order(axis) for axis, name in enumerate(names)}
        coupled = [name for name, order in orders.items() if order <= 0]
        if coupled:
            warnings.append(
                f"The error has a ratio of steps in it, so the step in {', '.join(coupled)} cannot "
                "be refined alone. Its order is given for all steps refined together."
            )
            orders |= dict.fromkeys(coupled, truncation.order(None))
    except NoSolutionError:
        warnings.append(
            "The order is unknown: the equations cannot be solved for their leading derivatives. "
            "Measure it with `mmcodegen check --converge`."
        )
        return dict.fromkeys(names)
    return dict(orders)
