"""The files of one export, and the manifest that tells a repeat from a different export."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from plainqtl.errors import OutputError
from plainqtl.store.workspace import Workspace


def file_name(text: str) -> str:
    """The text itself if it is safe in a file's name; else its safe part, and a digest of it."""
    safe = re.sub(r"[^A-Za-z0-9_.-]|^[.-]", "_", text)[:80]
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return text if text and safe == text else f"{safe}-{digest}"


class ExportFolder:
    """Several exports can share a folder, if their prefixes or formats differ."""

    def __init__(
        self, space: Workspace, prefix: str, kind: str, about: dict[str, Any], overwrite: bool
    ) -> None:
        self._space, self._prefix, self._about, self._overwrite = space, prefix, about, overwrite
        self._manifest, self.made = f"{prefix}.{kind}.json", list[Path]()
        self._old: list[Path] = []
        manifest = space.out / self._manifest
        if manifest.exists():
            try:
                earlier = json.loads(manifest.read_text("utf-8"))
                same, names = earlier["export"] == about, {*earlier["files"]}
            except (ValueError, KeyError, TypeError):
                same, names = False, set()
            if not same:
                self._require_overwrite(manifest)
            self._old = [manifest, *(x for x in sorted(space.out.iterdir()) if x.name in names)]

    def path(self, ending: str) -> Path:
        """Where to make the file whose name is the prefix, a dot and this."""
        name = f"{self._prefix}.{ending}"
        final = self._space.out / name
        if final.exists() and final not in self._old:
            self._require_overwrite(final)
        self.made.append(self._space.scratch / name)
        return self.made[-1]

    def publish(self, notes: dict[str, Any]) -> None:
        manifest = self._space.scratch / self._manifest
        content = {"export": self._about, **notes, "files": [path.name for path in self.made]}
        manifest.write_text(json.dumps(content, indent=2) + "\n", "utf-8")
        self._space.publish([*self.made, manifest], self._old)

    def _require_overwrite(self, path: Path) -> None:
        if not self._overwrite:
            raise OutputError(
                f"{path} is not from this export. Choose another --out or --prefix, or give "
                "--overwrite."
            )
