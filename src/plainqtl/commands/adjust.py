"""`adjust`: join the chunks, control the FDR once, and write the results folder."""

from pathlib import Path
from typing import Any

from plainqtl.options import ADJUST_OPTIONS
from plainqtl.pipeline.finishing import finish_run
from plainqtl.pipeline.gathering import find_files
from plainqtl.pipeline.job import start
from plainqtl.public import public
from plainqtl.settings import Options, PathLike, Paths, as_paths


@public(ADJUST_OPTIONS)
def adjust(
    files: Paths, *, fit: PathLike, out: PathLike, allow_partial: bool = False, **options: Any
) -> Path:
    """Turn the pairs and null `files` of all chunks into a results folder, and return its path."""
    paths = find_files(as_paths(files))
    with start(Options(options, ADJUST_OPTIONS), out, [Path(fit), *paths], folder=True) as job:
        finish_run(Path(fit), paths, allow_partial, job)
    return Path(out)
