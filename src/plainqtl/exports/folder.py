"""The files of one export, and the manifest that tells a repeat from a different export."""

import json
from pathlib import Path
from typing import Any

from plainqtl.runtime.digest import content_digest
from plainqtl.store.replacing import Occupant, is_vacant, not_ours
from plainqtl.store.workspace import Workspace


class ExportFolder:
    """Several exports can share a folder, if their prefixes or formats differ."""

    def __init__(self, space: Workspace, prefix: str, kind: str, about: dict[str, Any]) -> None:
        self._space = space
        self._prefix = prefix
        self._about = about
        self._manifest = f"{prefix}.{kind}.json"
        self._made: list[Path] = []
        self._earlier = self._claim_earlier(space.out / self._manifest)

    def _claim_earlier(self, manifest: Path) -> set[Path]:
        """The files of the export that this one replaces."""
        if is_vacant(manifest):
            return set()
        try:
            earlier = json.loads(manifest.read_text("utf-8"))
            difference = None if earlier["export"] == self._about else "another export"
            names = set(earlier["files"])
            digests = dict(earlier.get("digests", {}))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise not_ours(manifest) from error
        files = [manifest, *(path for path in self._space.out.iterdir() if path.name in names)]
        for path in files:
            known = digests.get(path.name)
            unchanged = path.is_file() and (known is None or known == content_digest(path))
            self._space.claim(Occupant(path, difference, ours=unchanged))
        return set(files)

    def path(self, ending: str) -> Path:
        """Where to make the file whose name is the prefix, a dot and this."""
        name = f"{self._prefix}.{ending}"
        final = self._space.out / name
        if final not in self._earlier and not is_vacant(final):
            raise not_ours(final)
        self._made.append(self._space.scratch / name)
        return self._made[-1]

    def publish(self, notes: dict[str, Any]) -> None:
        manifest = self._space.scratch / self._manifest
        content = {"export": self._about, **notes, "files": [path.name for path in self._made]}
        content["digests"] = {path.name: content_digest(path) for path in self._made}
        manifest.write_text(json.dumps(content, indent=2) + "\n", "utf-8")
        self._space.publish([*self._made, manifest])
