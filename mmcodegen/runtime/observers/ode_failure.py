"""Finding out why a step of an ODE failed."""

import numpy as np

from mmcodegen.manifest import derivative_name
from mmcodegen.runtime import status
from mmcodegen.runtime.observers import findings
from mmcodegen.runtime.observers.findings import SYMPTOMS, Finding, check_inputs, explain, listed
from mmcodegen.runtime.observers.flaws import Flaw, Kind, dependence, find_flaws
from mmcodegen.runtime.observers.stalls import stall
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.steppers.collocation import CollocationStepper
from mmcodegen.runtime.steppers.ode import OdeStepper
from mmcodegen.runtime.steppers.replicas import CollocationReplica, LevelsReplica, Replica, widths


def diagnose_levels(stepper: OdeStepper, outcome: int) -> Finding:
    started = outcome != status.NO_START
    replica = LevelsReplica(stepper, started=started)
    if finding := findings.overflow(stepper, replica.values):
        return finding
    found, _ = find_flaws(replica.samples)
    flaw = found and found[1]
    # The start-up solves the equations themselves, whose flaws the scheme need not share.
    unsolved = status.OK if started else replica.highest_status()
    if started and flaw:
        return explain(stepper, flaw, replica.values)
    if not unsolved:
        return _retried(stepper, replica, SYMPTOMS[outcome])
    if flaw and flaw.kind is Kind.VALUE:
        finding = explain(stepper, flaw, replica.values)
    else:
        finding = _unsolvable(stepper, replica, unsolved)
    return finding._replace(cause=f"{SYMPTOMS[outcome]}, because {finding.cause}")


def diagnose_collocation(stepper: CollocationStepper, outcome: int) -> Finding:
    replica = CollocationReplica(stepper)
    values = replica.values
    rates, slopes = replica.rates(values, replica.time)
    if finding := findings.overflow(stepper, values):
        return finding
    if rows := np.flatnonzero(~np.isfinite(rates)).tolist():
        return explain(stepper, Flaw(Kind.VALUE, tuple(rows)), values)
    densities = zip(replica.manifest.laws, replica.run.present().invariants[0], strict=True)
    if laws := [repr(law) for law, density in densities if not np.isfinite(density)]:
        return Finding(
            f"the density of law {listed(laws)} is not finite where "
            f"{findings.shown(replica.names, values)}",
            f"{check_inputs(stepper)} If they are right, drop that law.",
        )
    steep = None
    for row, v in np.argwhere(~np.isfinite(slopes))[:1].tolist():
        steep = explain(stepper, Flaw(Kind.SLOPE, (row,), (v,)), values)
    if not stepper.adaptive:
        return _retried(stepper, replica, SYMPTOMS[outcome], steep)
    finding = steep or stall(stepper, replica)
    return finding._replace(
        cause=f"the adaptive step fell to the spacing of t, because {finding.cause}"
    )


def _retried(
    stepper: Stepper, replica: Replica, symptom: str, suspect: Finding | None = None
) -> Finding:
    """Only shorter steps can show whether shorter steps help."""
    start = replica.time
    if replica.retry():
        advice = f"Try {findings.finer_steps(stepper)}."
        if replica.time != start:
            advice = f"Shorter steps get past this point. {advice}"
        return Finding(suspect.cause if suspect else symptom, advice)
    if suspect:
        return suspect
    cause, remedy, _ = stall(stepper, replica)
    if abs(replica.time - start) > abs(stepper.dt):
        remedy += f" To get closer to that time, try {findings.finer_steps(stepper)}."
    trial = f"A trial with shorter steps stalled at t = {replica.time:.6g}"
    return Finding(f"{symptom}. {trial}, because {cause}", remedy)


def _unsolvable(stepper: OdeStepper, replica: LevelsReplica, outcome: int) -> Finding:
    names, what = replica.names, "their highest derivatives"
    equations = "the equations"
    if outcome == status.SINGULAR and (found := _leading_dependence(replica)):
        flaw, orders = found
        equations = listed(findings.equation_name(stepper, row) for row in flaw.equations)
        what = listed(derivative_name(names[j], orders[j]) for j in flaw.unknowns)
    return Finding(
        f"{equations} cannot be solved for {what} where "
        f"{findings.shown(replica.manifest.variables, stepper.y0)}",
        f"Look for a coefficient that vanishes or is not finite. {check_inputs(stepper)}",
    )


def _leading_dependence(replica: LevelsReplica) -> tuple[Flaw, list[int]] | None:
    """The slopes by the highest derivatives are those of the scheme that grow as 1 / dt**order."""
    short, shorter = (
        next(replica.samples(fraction)).slopes.reshape(replica.order, -1)
        for fraction in (2**-30, 2**-40)
    )
    if not np.isfinite([short, shorter]).all():
        return None
    powers = np.where(short * shorter != 0, np.round(np.log2(np.abs(shorter / short)) / 10), -1)
    given = np.array(widths(replica.manifest))
    # An unknown with one start value and no rate is algebraic, unless the rate's factor is zero.
    for orders in (np.where((given == 1) & (powers.max(axis=0) < 1), 0, given), given):
        if flaw := dependence(np.where(powers >= orders, shorter, 0)):
            return flaw, orders.tolist()
    return None
