"""An earlier release of plainqtl, to be timed beside this one."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "1a21e1a"  # 0.1


def unpacked_release(work: Path) -> Path:
    """Its source folder, from this clone's history. It runs with our dependencies."""
    folder = work / f"release-{RELEASE}"
    if not folder.exists():
        command = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASE, "src"]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as members:
            members.extractall(folder, filter="data")
    return folder.resolve() / "src"
