"""A hash of what a scheme is, which neither its file's name nor the generated C can change."""

import hashlib

from mmcodegen.frontend.lower import Lowering
from mmcodegen.frontend.model import names_of, sides_of
from mmcodegen.spec.derived import DerivedScheme
from mmcodegen.spec.law import pieces
from mmcodegen.spec.scheme import Scheme


def fingerprint(scheme: Scheme) -> str:
    """Checkpoints hold it, so a change to how it is made needs a migration of theirs."""
    problem = scheme.problem
    order = scheme.order if isinstance(scheme, DerivedScheme) else 0
    if order:
        formulas = [law.density for law in problem.laws.values()]
    else:
        formulas = [e for name, law in scheme.laws.items() for _, e in pieces(name, law)]
    nodes = [
        *map(Lowering(problem, discrete=False), problem.equations),
        *map(Lowering(problem, discrete=not order), [*formulas, *scheme.rest.values()]),
    ]
    sides = [(kind, data.digest) for side in sides_of(problem) for kind, data in side]
    names = names_of(scheme)
    content = (  # only Python's own tuples, lists, strings, bytes and integers
        (names.variables, names.unknowns, names.parameters, names.laws),
        order,
        list(scheme.rest),
        [n.digest for n in nodes],
        sides,
    )
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:24]
