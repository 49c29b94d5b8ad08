"""Letting a spec import the files beside it, always as they are on disk now."""

import contextlib
import importlib
import sys
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

_IMPORT_STATE = threading.RLock()


@contextlib.contextmanager
def imports_beside(path: Path, spec: ModuleType) -> Iterator[None]:
    """Puts the spec's folder on the path, and leaves the import system as it was found."""
    finder = _HelperFinder(path.resolve().parent)
    with _IMPORT_STATE:
        hidden = finder.take_modules()
        sys.path.insert(0, str(finder.folder))
        sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
        sys.modules[spec.__name__] = spec
        importlib.invalidate_caches()
        try:
            yield
        finally:
            finder.take_modules()
            sys.modules.pop(spec.__name__, None)
            sys.modules.update(hidden)
            sys.meta_path.remove(finder)
            with contextlib.suppress(ValueError):
                sys.path.remove(str(finder.folder))


class _SourceOnlyLoader(SourceFileLoader):
    """Cached bytecode is trusted if size and second match, so a quick edit would go unseen."""

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _HelperFinder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names = {entry.stem for entry in folder.iterdir()} - {"mmcodegen", "__main__"}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] not in self.names:
            return None
        found = PathFinder.find_spec(name, path, target)
        if found and found.origin and self._is_helper(name, found.origin):
            found.loader = _SourceOnlyLoader(name, found.origin)
            return found
        return None

    def take_modules(self) -> dict[str, ModuleType]:
        """Removes the helpers from `sys.modules`, and returns them."""
        helpers = [
            name
            for name, module in list(sys.modules.items())
            if name.partition(".")[0] in self.names and self._holds_helper(name, module)
        ]
        return {name: sys.modules.pop(name) for name in helpers}

    def _holds_helper(self, name: str, module: ModuleType) -> bool:
        file = getattr(module, "__file__", None)
        if file:
            return self._is_helper(name, file)
        own = self.folder.joinpath(*name.split("."))  # a folder without __init__.py
        return any(Path(entry) == own for entry in getattr(module, "__path__", ()))

    def _is_helper(self, name: str, file: str) -> bool:
        top = self.folder / name.partition(".")[0]
        found = Path(file).parent.resolve() / Path(file).name
        return found.suffix == ".py" and (found == top.with_suffix(".py") or top in found.parents)
