"""What every command does first."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from plainqtl.runtime.log import recorded_warnings
from plainqtl.runtime.pool import Pool
from plainqtl.settings import Execution, Options, PathLike, WorkSettings
from plainqtl.store.workspace import Workspace


@dataclass(frozen=True)
class Job:
    options: Options
    pool: Pool
    space: Workspace
    warnings: list[str]

    @property
    def overwrite(self) -> bool:
        return self.options[Execution].overwrite

    @property
    def staged(self) -> Path:
        """Where a single output file is made."""
        return self.space.scratch / self.space.out.name


@contextmanager
def start(
    options: Options, out: PathLike, inputs: Iterable[Path], *, folder: bool
) -> Iterator[Job]:
    """Prove that the output can be written, then start the threads and the record of warnings."""
    inputs = [*inputs, *options.files()]
    with (
        Workspace(Path(out), options[WorkSettings].work_dir, folder=folder, inputs=inputs) as space,
        Pool(options[Execution].threads) as pool,
        recorded_warnings() as warnings,
    ):
        yield Job(options, pool, space, warnings)
