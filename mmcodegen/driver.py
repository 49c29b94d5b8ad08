"""The compiler, stage by stage: spec → discrete system → C → extension → kernel."""

import dataclasses
import keyword
import os
import pickle
import re
import unicodedata
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mmcodegen.analysis.consistency import require_consistent
from mmcodegen.codegen.collocation import emit_derived
from mmcodegen.codegen.ode import emit_ode
from mmcodegen.codegen.pde import emit_pde
from mmcodegen.errors import InputError, PoleWarning, SpecError
from mmcodegen.frontend.fingerprint import fingerprint
from mmcodegen.ir.functions import PRECISION_LOCK
from mmcodegen.manifest import EventRule
from mmcodegen.runtime.cluster.joining import team_for
from mmcodegen.runtime.kernel import Kernel
from mmcodegen.runtime.team import Team
from mmcodegen.schemes.centred.assemble import derive_pde
from mmcodegen.schemes.collocation.explicit import collocate
from mmcodegen.schemes.derive import derive
from mmcodegen.schemes.multiplier.assemble import assemble
from mmcodegen.spec.boundary import require_all_axes
from mmcodegen.spec.derived import DerivedPdeScheme, DerivedScheme
from mmcodegen.spec.loading import SpecFile, load_spec
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.scheme import Scheme
from mmcodegen.toolchain.extension import compile_extension
from mmcodegen.toolchain.package import Package, digest_of

MAX_NAME = 64


def build(
    spec: str | os.PathLike[str] | Scheme | Problem, *, portable: bool = False, comm: Any = None
) -> Kernel:
    """Compiles a spec file, a `Scheme` or a `Problem`, through the per-user cache.

    The kernel is tuned for this CPU unless it is `portable`. With an MPI communicator, its first
    rank builds and sends the kernel to the others.
    """
    if comm is not None:
        return kernel_for_all(team_for(comm), lambda: build(spec, portable=portable))
    if isinstance(spec, str | os.PathLike):
        return Kernel(compile_file(load_spec(spec), portable=portable))
    return Kernel(compile_scheme(spec, "scheme", portable=portable))


def kernel_for_all(team: Team, make: Callable[[], Kernel]) -> Kernel:
    """A member with another CPU compiles the C again, and so may fail where the leader did not."""
    if team.size == 1:
        return make()
    with team.guard():
        shipped = team.by_leader(lambda: pickle.dumps(make()))
        with team.together():
            kernel: Kernel = pickle.loads(shipped)
    return kernel


def compile_file(
    spec: SpecFile, name: str | None = None, *, portable: bool = False, order: int | None = None
) -> Package:
    """With an `order`, the scheme is derived from the spec's problem, whatever else it defines."""
    with spec.blame("scheme" if spec.scheme else "problem"):
        scheme = (spec.scheme or spec.problem) if order is None else derive(spec.problem, order)
        return compile_scheme(scheme, package_name(spec.path, name), portable=portable)


def scheme_of(spec: Scheme | Problem) -> Scheme:
    if not isinstance(spec, Scheme | Problem):
        raise SpecError(
            f"Expected a spec's path, a Scheme or a Problem, got {type(spec).__name__}."
        )
    return derive(spec) if isinstance(spec, Problem) else spec


def compile_scheme(spec: Scheme | Problem, name: str, *, portable: bool) -> Package:
    scheme = scheme_of(spec)
    with PRECISION_LOCK:
        if isinstance(scheme, DerivedPdeScheme):
            require_all_axes(scheme.problem.boundary, scheme.problem.space)
            manifest, sources = emit_pde(derive_pde(scheme.problem, scheme.order).system, name)
        elif isinstance(scheme, DerivedScheme):
            manifest, sources = emit_derived(collocate(scheme), name)
        else:
            system = assemble(scheme)
            require_consistent(scheme)
            manifest, sources = (emit_pde if scheme.problem.space else emit_ode)(system, name)
        scheme_hash = fingerprint(scheme)
    events = scheme.problem.events.items()
    rules = tuple(EventRule(key, event.direction, int(event.terminal)) for key, event in events)
    manifest = dataclasses.replace(manifest, scheme_hash=scheme_hash, events=rules)
    for pole in manifest.poles:
        warnings.warn(
            f"The scheme has a pole where {pole} = 0: a multiplier vanishes there and its law does "
            "not. It stays in the divided form, and steps near it may lose accuracy or fail. To "
            "avoid it, choose a multiplier that vanishes only where the law's differences do.",
            PoleWarning,
            stacklevel=3,
        )
    binary = compile_extension(manifest, sources, portable=portable)
    return Package(manifest, sources, digest_of(sources), binary)


def package_name(path: Path, chosen: str | None) -> str:
    """A name that serves both Python and C: "my-model 2.py" gives "my_model_2"."""
    plain = unicodedata.normalize("NFKD", path.stem if chosen is None else chosen)
    name = re.sub(r"[^A-Za-z0-9_]+", "_", plain.encode("ascii", "ignore").decode()).strip("_")
    if not name[:1].isalpha() or keyword.iskeyword(name) or name.lower() == "mm":
        name = f"scheme_{name}".rstrip("_")
    name = name[:MAX_NAME]
    if chosen is not None and name != chosen:
        raise InputError(
            f"A package's name must be an ASCII identifier of at most {MAX_NAME} characters that "
            f"starts with a letter and is not reserved, got {chosen!r}. Try {name!r}."
        )
    return name
