"""Looking for the optional packages, without importing them."""

from importlib.util import find_spec

from mmcodegen.errors import InputError

NEEDED = ("mpi4py", "petsc4py", "threadpoolctl")
REMEDY = (
    'Install the extra mmcodegen[mpi], in a clone with `pip install ".[mpi]"`. docs/clusters.md '
    "tells how to build PETSc for it."
)


def missing_packages() -> list[str]:
    def present(name: str) -> bool:
        try:
            return find_spec(name) is not None
        except ImportError:
            return False

    return [name for name in NEEDED if not present(name)]


def require_extra() -> None:
    if missing := missing_packages():
        raise InputError(
            f"A run on MPI needs mpi4py and petsc4py, and this Python lacks {', '.join(missing)}. "
            f"{REMEDY}"
        )


def unloadable(error: Exception) -> InputError:
    return InputError(f"MPI or PETSc is installed but does not load: {error}. {REMEDY}")
