"""Saying why a step failed."""

from mmcodegen.errors import SolverError
from mmcodegen.runtime import status
from mmcodegen.runtime.solution import Solution
from mmcodegen.runtime.steppers.base import Stepper

_CAUSES = {
    status.NOT_FINITE: "the scheme's value is not finite, so the solution has blown up, met a "
    "pole, or left the domain of a function such as log or sqrt",
    status.SINGULAR: "the scheme's Jacobian is singular",
    status.NO_CONVERGENCE: "Newton's method did not converge, even with damping, so the solution "
    "may be blowing up or nearing a pole or the edge of its domain",
    status.NO_MEMORY: "there is not enough memory for the matrix of the step",
    status.NO_START: "the start-up levels could not be integrated, so the equations are singular, "
    "not finite or very stiff within the first steps",
}


def failure(stepper: Stepper, outcome: int, solution: Solution) -> SolverError:
    poles = "".join(
        f" The scheme has a pole where {p} = 0." for p in stepper.extension.manifest.poles
    )
    return SolverError(
        f"The step from t = {stepper.time:.12g} failed{stepper.place_of_failure}: "
        f"{_CAUSES[outcome]}.{stepper.detail_of_failure}{poles} Try a smaller dt than "
        f"{abs(stepper.dt):g}, and check the start and the parameters. The run so far is "
        "in the error's .solution.",
        stepper.time,
        solution,
    )
