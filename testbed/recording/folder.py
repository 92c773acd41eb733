"""Puts a new recording in its folder, and never harms a file that is not part of an older one."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from testbed.recording.layout import MANIFEST, is_running, read_manifest
from topologies.errors import InputError


class FolderClaim:
    """The files are made in `draft`, a hidden folder inside, and move up once the run has started."""

    def __init__(self, folder: Path, force: bool) -> None:
        self.folder, self._force = folder, force
        self._former_files()
        self._made = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        self.draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))

    def _former_files(self) -> set[Path]:
        folder = self.folder
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: this is a file, but a recording is a folder. Choose another name.")
        if not os.path.lexists(folder / MANIFEST):
            return set()
        if is_running(folder):
            raise InputError(f"{folder}: a run is being recorded here now. Choose another folder, or wait for its end.")
        if not self._force:
            raise InputError(f"{folder}: there is a recording here already. Choose another folder, or pass --force.")
        paths = (folder / name for name in read_manifest(folder).files)
        return {path for path in paths if path.parent.resolve().is_relative_to(folder.resolve())}

    def drafted(self) -> list[str]:
        return sorted(path.relative_to(self.draft).as_posix() for path in self.draft.rglob("*") if path.is_file())

    def check(self, files: list[str]) -> None:
        former = self._former_files()
        for path in (self.folder / name for name in files):
            if os.path.lexists(path) and path not in former:
                raise InputError(f"{path} would be overwritten, and is no part of a recording. Choose another folder.")

    def take(self) -> None:
        """The manifest comes last, so that whoever finds it finds the rest."""
        for path in self._former_files():
            if not path.is_dir():
                path.unlink(missing_ok=True)
        for name in sorted(self.drafted(), key=lambda name: name == MANIFEST):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(self.draft / name, self.folder / name)
        self.release()

    def release(self) -> None:
        """Remove the draft, and the folders that were made only for it."""
        shutil.rmtree(self.draft, ignore_errors=True)
        with suppress(OSError):
            for path in self._made:
                path.rmdir()
