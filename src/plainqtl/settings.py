"""Every option, declared once. The command line and the Python functions both read it here."""

import dataclasses
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, get_args, get_origin

from plainqtl.errors import UsageError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
ModelName = Literal[
    "auto", "cmk", "pca", "peer", "none", "linear", "shrinkage", "gene-shrinkage",
    "gene-shrinkage-free", "matrix-t", "mixture",
]  # fmt: skip
AUTO = "auto"
MOST_CLUSTERS = 1000
_SIZE = "N|auto"
if TYPE_CHECKING:
    Size = int | str | None
else:
    Size = str | None  # the command line cannot parse a union; `_checked` makes the number


def option(
    default: Any,
    text: str,
    *,
    low: float | None = None,
    high: float | None = None,
    metavar: str | None = None,
) -> Any:
    """A settings field with its help text and its inclusive bounds."""
    metadata = {"help": text, "low": low, "high": high, "metavar": metavar}
    if isinstance(default, list):
        return field(default_factory=list, metadata=metadata)
    return field(default=default, metadata=metadata)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_paths(paths: Paths | None) -> list[Path]:
    if paths is None:
        return []
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths]


@dataclass(frozen=True)
class Settings:
    """A group of options that checks and normalises its own values."""

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            object.__setattr__(self, item.name, _checked(item, getattr(self, item.name)))

    def record(self) -> dict[str, Any]:
        """The values as JSON types."""
        values = dataclasses.asdict(self)
        return {name: str(v) if isinstance(v, Path) else v for name, v in values.items()}

    def changed(self) -> list[str]:
        """The flags whose values are not the defaults."""
        defaults = type(self)().record()
        return [flag(name) for name, value in self.record().items() if value != defaults[name]]


def _checked(item: dataclasses.Field[Any], value: Any) -> Any:
    name, kinds = flag(item.name), get_args(item.type) or (item.type,)
    if get_origin(item.type) is Literal:
        if value not in kinds:
            raise UsageError(f"{name} must be one of {', '.join(kinds)}, not {value!r}.")
        return value
    if get_origin(item.type) is list:
        return [value] if isinstance(value, str) else list(value or [])
    if value is None and type(None) in kinds:
        return None
    if item.metadata["metavar"] == _SIZE:
        if value == AUTO:
            return value
        if isinstance(value, str) and not re.fullmatch(r"-?\d{1,18}", value):
            raise UsageError(f"{name} must be a whole number or {AUTO}, not {value!r}.")
        kinds, value = (int,), int(value) if isinstance(value, str) else value
    if Path in kinds:
        return Path(value)
    if int in kinds or float in kinds:
        low, high = item.metadata["low"], item.metadata["high"]
        if isinstance(value, str | None) or (int in kinds and value != int(value)):
            raise UsageError(f"{name} must be a {'whole ' * (int in kinds)}number, not {value!r}.")
        if (low is not None and not value >= low) or (high is not None and not value <= high):
            bounds = f"at least {low:,}" if high is None else f"between {low:,} and {high:,}"
            raise UsageError(f"{name} must be {bounds}, not {value}.")
        return kinds[0](value)
    return value


@dataclass(frozen=True)
class SampleSettings(Settings):
    """Samples"""

    samples: Path | None = option(None, "Keep only the samples listed in this file, one a line.")
    sample_map: Path | None = option(
        None, "Two columns: an expression sample's id, and its id in the genotypes."
    )


@dataclass(frozen=True)
class NormalizeSettings(Settings):
    """Normalising"""

    min_reads: float = option(6.0, "Reads that a gene needs in enough samples.", low=0)
    min_tpm: float = option(0.1, "TPM that a gene needs in enough samples, with --tpm.", low=0)
    min_sample_share: float = option(0.2, "The share of samples that is enough.", low=0, high=1)
    keep_sample_ids: bool = option(False, "Do not shorten GTEx's sample ids to donor ids.")
    layout: Literal["fastqtl", "qtltools"] = option(
        "fastqtl", "Four leading columns (also for tensorQTL), or six with the strand."
    )


@dataclass(frozen=True)
class CovariateSettings(Settings):
    """Covariates"""

    exclude_covariates: list[str] = option(
        [], "Leave out covariates that match, such as 'InferredCov*'. Repeatable.", metavar="GLOB"
    )
    categorical: list[str] = option(
        [], "Read matching covariates as categories, even if numeric. Repeatable.", metavar="GLOB"
    )
    covariate_ids: Literal["auto", "expression", "genotypes"] = option(
        "auto", "Whose sample ids the covariates use, where --sample-map leaves it unclear."
    )
    missing_covariates: Literal["error", "drop", "impute"] = option(
        "error", "On a missing covariate value: stop, drop the sample, or use the mean."
    )


@dataclass(frozen=True)
class ModelSettings(Settings):
    """Model"""

    model: ModelName = option(
        "auto", "Model of hidden confounders. auto: cmk if there are enough genes, else none."
    )
    transform: Literal["auto", "rank-normal", "none"] = option(
        "auto", "Per-gene transform. auto: rank-normal, except under --model none."
    )
    missing: Literal["error", "drop", "impute"] = option(
        "error", "On a missing expression value: stop, drop the gene, or impute."
    )
    clusters: Size = option(
        None,
        "Gene clusters of cmk (default: genes / 200, at most 100) or mixture (2). "
        "auto: by cross-validation.",
        low=1,
        high=MOST_CLUSTERS,
        metavar=_SIZE,
    )
    factors: Size = option(
        None,
        "Hidden factors of pca or peer. Default: 15 to 60 by sample size, as in GTEx. "
        "auto: by cross-validation.",
        low=0,
        metavar=_SIZE,
    )
    leave_out: Literal["chromosome", "gene"] = option(
        "chromosome", "What a gene's own predictors must not include."
    )
    genotype_pcs: int = option(
        0, "Add this many ancestry components of the genotypes as covariates.", low=0
    )
    phenotype_groups: str | None = option(
        None,
        "Two columns, phenotype and group; or 'bed' for the fifth column of a QTLtools BED.",
        metavar="FILE",
    )


@dataclass(frozen=True)
class EvaluationSettings(Settings):
    """Benchmark"""

    models: list[str] = option(
        [],
        "Models to compare, such as 'cmk,cmk/default,peer/60,svd'. Without a size, it is "
        "cross-validated. Repeatable. Default: every model.",
        metavar="NAME[/SIZE],...",
    )
    held_out: float = option(0.2, "Share of the samples to predict.", low=0.01, high=0.9)
    transform: Literal["rank-normal", "none"] = option(
        "rank-normal", "Per-gene transform, learned from the training samples."
    )
    missing: Literal["error", "drop"] = option(
        "error", "On a missing expression value: stop, or drop the gene."
    )


@dataclass(frozen=True)
class VariantSettings(Settings):
    """Variants"""

    window: int = option(1_000_000, "Bases on each side of the gene.", low=0, high=2_000_000_000)
    maf: float = option(0.01, "Lowest minor allele frequency.", low=0, high=0.5)
    min_ma_samples: int = option(0, "Fewest carriers of the minor allele.", low=0)
    min_call_rate: float = option(0.5, "Lowest share of samples with a call.", low=0, high=1)


@dataclass(frozen=True)
class FieldSettings(Settings):
    """Variants"""

    genotype_field: Literal["auto", "GT", "DS"] = option(
        "auto", "Calls or dosages. auto: GT where a VCF has it; DS where a pgen has it."
    )


@dataclass(frozen=True)
class NullSettings(Settings):
    """Null"""

    null: Literal["auto", "interchrom", "permutation", "raw-permutation"] = option(
        "auto", "Source of null samples. auto: interchrom if there are enough genes."
    )
    null_samples: int = option(10_000, "Decoys or permutations.", low=10, high=1_000_000)
    null_fit: Literal["joint", "fastqtl"] = option("joint", "How the null maxima are fitted.")


@dataclass(frozen=True)
class InteractionSettings(Settings):
    """Interaction"""

    interaction: Path | None = option(
        None, "A variable per sample: also test its interaction with each variant."
    )
    interaction_maf: float = option(
        0.05, "Lowest minor allele frequency in each half of the variable.", low=0, high=0.5
    )
    interaction_null_samples: int = option(
        1000, "Null samples per gene for the interaction.", low=10, high=1_000_000
    )


@dataclass(frozen=True)
class FdrSettings(Settings):
    """Null"""

    fdr: float = option(0.05, "False discovery rate of the eGenes.", low=0, high=1)


@dataclass(frozen=True)
class SeedSettings(Settings):
    """Running"""

    seed: int = option(0, "Seed of every random step.", low=0)


@dataclass(frozen=True)
class Selection(Settings):
    """Genes tested"""

    chunk: str | None = option(None, "Test the K-th of N equal shares of the work.", metavar="K/N")
    region: str | None = option(
        None, "Test the genes whose BED start lies here.", metavar="CHROM[:START-END]"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.share()
        self.place()

    def share(self) -> tuple[int, int]:
        """K and N."""
        match = re.fullmatch(r"(\d+)/(\d+)", "1/1" if self.chunk is None else self.chunk)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise UsageError(f"--chunk must be K/N with K from 1 to N, not {self.chunk!r}.")
        return int(match[1]), int(match[2])

    def place(self) -> tuple[str, int, int] | None:
        """The chromosome, and the first and last position, counted from 1."""
        if self.region is None:
            return None
        match = re.fullmatch(r"([^:]+)(?::(\d+)-(\d+))?", self.region.replace(",", ""))
        if not match or (match[2] and int(match[2]) > int(match[3])):
            raise UsageError(f"--region must be CHROM or CHROM:START-END, not {self.region!r}.")
        return match[1], int(match[2] or 0), int(match[3] or 2**62)


@dataclass(frozen=True)
class SimulationSettings(Settings):
    """Cohort"""

    samples: int = option(200, "People.", low=10, high=50_000)
    genes: int = option(2000, "Genes, spread evenly over the chromosomes.", low=1)
    chromosomes: int = option(10, "Chromosomes.", low=1, high=1000)
    genotyped: int | None = option(None, "Chromosomes in the VCF. Default: all.", low=1)
    variants: int = option(5000, "Variants on each chromosome.", low=10)
    length: int = option(30_000_000, "Bases in each chromosome.", low=1000, high=2_000_000_000)
    egene_share: float = option(0.4, "Share of genes with an eQTL.", low=0, high=1)
    rare: float = option(0.0, "Share of variants made rare and unlinked.", low=0, high=1)
    isolate: float = option(0.0, "Share of people from a second population.", low=0, high=1)
    dosages: bool = option(False, "Also write DS: every call blurred by imputation noise.")


@dataclass(frozen=True)
class Execution(Settings):
    """Running"""

    threads: int | None = option(None, "Default: the CPUs allotted to this job.", low=1, high=1024)
    overwrite: bool = option(False, "Replace the results of a different run.")


@dataclass(frozen=True)
class WorkSettings(Settings):
    """Running"""

    work_dir: Path | None = option(
        None, "Where unfinished parts live. Default: hidden, beside the results."
    )


Group = TypeVar("Group", bound=Settings)


class Options:
    """Keyword arguments, sorted into the settings groups that a command takes."""

    def __init__(self, values: dict[str, Any], groups: Iterable[type[Settings]]) -> None:
        rest = dict(values)
        self._groups: dict[type[Settings], Any] = {}
        for group in groups:
            names = [item.name for item in dataclasses.fields(group) if item.name in rest]
            self._groups[group] = group(**{name: rest.pop(name) for name in names})
        if rest:
            raise UsageError(f"Unknown option: {', '.join(sorted(rest))}.")

    def __getitem__(self, group: type[Group]) -> Group:
        return self._groups.get(group) or group()

    def files(self) -> list[Path]:
        """The paths among the values."""
        values = (value for group in self._groups.values() for value in vars(group).values())
        return [value for value in values if isinstance(value, Path)]

    def record(self, *groups: type[Settings]) -> dict[str, Any]:
        return {name: value for group in groups for name, value in self[group].record().items()}


_RUNNING = (Execution, WorkSettings)
_SCAN = (VariantSettings, FieldSettings, Selection)
FIT_GROUPS = (SampleSettings, CovariateSettings, ModelSettings)
FIT_OPTIONS = (*FIT_GROUPS, FieldSettings, SeedSettings, *_RUNNING)
CALL_OPTIONS = (*_SCAN, *_RUNNING)
NULL_OPTIONS = (*_SCAN, NullSettings, SeedSettings, *_RUNNING)
INTERACTION_OPTIONS = (*_SCAN, InteractionSettings, SeedSettings, *_RUNNING)
ADJUST_OPTIONS = (FdrSettings, *_RUNNING)
RUN_OPTIONS = (
    *FIT_GROUPS, *_SCAN, NullSettings, FdrSettings, InteractionSettings, SeedSettings, *_RUNNING,
)  # fmt: skip
NORMALIZE_OPTIONS = (SampleSettings, NormalizeSettings, *_RUNNING)
EVALUATE_OPTIONS = (EvaluationSettings, SampleSettings, CovariateSettings, SeedSettings, *_RUNNING)
INDEPENDENT_OPTIONS = (Selection, *_RUNNING)
PLOT_OPTIONS = _RUNNING
COMPARE_OPTIONS = (FdrSettings, *_RUNNING)
SIMULATE_OPTIONS = (SimulationSettings, SeedSettings, *_RUNNING)
