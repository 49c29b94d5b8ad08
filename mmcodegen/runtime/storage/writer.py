"""Zarr's access to a store, for a run that must never write into one that has taken its place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from mmcodegen.errors import StorageError
from mmcodegen.runtime.storage.store import is_in_place
from mmcodegen.toolchain.files import temporary


class StoreWriter(LocalStore):
    def __init__(self, root: Path, attrs: Mapping[str, Any]) -> None:
        super().__init__(root)
        self.attrs = attrs

    def require_in_place(self) -> None:
        if not is_in_place(self.root, self.attrs):
            raise StorageError(
                f"{self.root} was moved, deleted or replaced while this run was writing it. If it "
                "was moved, resume the run with the new name as its output."
            )

    async def set(self, key: str, value: Buffer) -> None:
        """A store that is swapped in after the second check lacks the draft, so the move fails."""
        draft = temporary(Path(key))
        self.require_in_place()
        try:
            await super().set(draft.as_posix(), value)
            self.require_in_place()
            (self.root / draft).replace(self.root / key)
        finally:
            (self.root / draft).unlink(missing_ok=True)

    async def delete(self, key: str) -> None:
        self.require_in_place()
        await super().delete(key)
