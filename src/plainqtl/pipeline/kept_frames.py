"""A DataFrame that later commands will need is saved beside the results."""

import gzip
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from plainqtl.settings import Options
from plainqtl.store.workspace import Workspace, flush
from plainqtl.tables.frames import Frame


@contextmanager
def kept_frames(options: Options, space: Workspace) -> Iterator[None]:
    """Each is named by its content, so that it replaces nothing but its equal."""
    made: list[Path] = []
    for name, path in options.frames_to_keep().items():
        frame = Frame(path)
        path.saved = space.home.absolute() / f"{name}-{frame.digest()}.tsv.gz"
        made.append(space.scratch / path.saved.name)
        with frame.open() as text, gzip.open(made[-1], "wb", compresslevel=1) as file:
            shutil.copyfileobj(text, file)
        flush(made[-1])
    yield
    for file_made in made:
        space.add(file_made)
