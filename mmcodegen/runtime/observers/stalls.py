"""Why the steps of an ODE shrink to nothing, from its equations along the solution's tangent."""

import numpy as np

from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.observers.findings import Finding, check_inputs, equation_name, shown
from mmcodegen.runtime.steppers.base import TINY, Stepper
from mmcodegen.runtime.steppers.replicas import Replica

DOUBLINGS = 16  # of the last step, to the furthest point that is looked at


def stall(stepper: Stepper, replica: Replica) -> Finding:
    """The replica stands where its steps have stalled."""
    values, velocity, dt = replica.values, replica.velocity(), replica.run.state.dt
    where = f"where {shown(replica.names, values)}"
    shortest = np.copysign(max(abs(dt), np.spacing(abs(replica.time))), dt)
    spans = shortest * 2.0 ** np.arange(DOUBLINGS + 1)
    spans = spans[: max(0, np.searchsorted(abs(spans), abs(replica.time - replica.began) / 64))]
    speed = np.nan_to_num(np.abs(velocity) / (np.abs(values) + np.abs(replica.first) + TINY))
    if len(spans) > 4:  # else the run is too short for anything to count as sudden
        line = np.array([replica.along(span) for span in (*-spans[::-1], 0, *spans)])
        if (row := _jump(line)) is not None:
            return Finding(
                f"{equation_name(stepper, row)} jumps {where}",
                "The solution cannot cross the jump, or sticks to it. Smooth it, as with tanh for "
                "sign, or end the run there with an event.",
            )
        grown = np.abs(values) > np.maximum(2 * np.abs(replica.first), 1e-6 * np.abs(values).max())
        exploding = grown & (velocity * spans[-1] / values > 1 / 64)
        if exploding.any():
            return Finding(
                f"{replica.names[int(np.argmax(exploding * np.abs(values)))]} blows up {where}",
                f"The solution ends there. {check_inputs(stepper)}",
            )
        undefined = np.argwhere(np.isnan(line[len(spans) :]))
        if len(undefined):
            equation = equation_name(stepper, undefined[0, 1])
            return Finding(
                f"the solution leaves the domain of {equation} {where}",
                f"Look for a function such as log or sqrt. {check_inputs(stepper)}",
            )
    remedy = "Look for a pole, a jump or a blow-up there."
    if stepper.adaptive:
        remedy += " If there is none, loosen rtol and atol."
    if abs(replica.began) > abs(replica.time - replica.began):
        remedy += " Counting time from a nearer origin allows shorter steps."
    return Finding(f"{replica.names[speed.argmax()]} changes too fast to follow {where}", remedy)


def _jump(line: Array) -> int | None:
    """An equation that makes nearly all of its change between two neighbouring points.

    One that merely grows fast does so between the outermost two.
    """
    changes = np.abs(np.diff(line, axis=0))
    largest = changes[1:-1].max(axis=0)
    sudden = (largest > 0.9 * changes.sum(axis=0)) & (largest > 1e-6 * np.abs(line).max(axis=0))
    return int(np.argmax(np.where(sudden, largest, 0))) if sudden.any() else None
