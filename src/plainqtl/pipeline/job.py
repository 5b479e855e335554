"""What every command does first."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from plainqtl.genotypes.source import Genotypes
from plainqtl.pipeline.kept_frames import kept_frames
from plainqtl.runtime.log import recorded_warnings
from plainqtl.runtime.pool import Pool
from plainqtl.settings import Execution, Options, PathLike, WorkSettings
from plainqtl.store.workspace import Workspace
from plainqtl.variants.settings import FieldSettings


@dataclass(frozen=True)
class Job:
    options: Options
    pool: Pool
    space: Workspace
    warnings: list[str]

    @property
    def staged(self) -> Path:
        """Where a single output file is made."""
        return self.space.scratch / self.space.out.name

    def open_genotypes(self, paths: list[Path]) -> Genotypes:
        genotypes = Genotypes(paths, self.options[FieldSettings].genotype_field, self.pool)
        self.space.protect(genotypes.files)
        return genotypes


@contextmanager
def start(
    options: Options, out: PathLike, inputs: Iterable[Path], *, folder: bool
) -> Iterator[Job]:
    """Prove that the output can be written, then start the threads and the record of warnings."""
    space = Workspace(
        Path(out),
        options[WorkSettings].work_dir,
        folder=folder,
        inputs=[*inputs, *options.files()],
        overwrite=options[Execution].overwrite,
    )
    with (
        space,
        kept_frames(options, space),
        Pool(options[Execution].threads) as pool,
        recorded_warnings() as warnings,
    ):
        yield Job(options, pool, space, warnings)
