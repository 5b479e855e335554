"""What every stored file says of itself, and whether two files belong together."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from plainqtl.settings import flag

FIT_STEP = "fit"  # every record has this step
RELATIVES = "relatives"  # among a scan's settings: the identity of the kinship that it used
KINSHIP = "kinship"  # among the details of a fit, or of a scan that had to find it
COVERED = "egenes"  # among the details of a follow-up: the genes that the file answers for
_NOT_SET = "unset"


@dataclass(frozen=True)
class StoredSettings:
    """The settings of each step that went into a file, such as the fit, the null and the FDR."""

    steps: dict[str, dict[str, Any]]

    @cached_property
    def flat(self) -> dict[str, Any]:
        return {name: value for step in self.steps.values() for name, value in step.items()}

    def __or__(self, other: "StoredSettings") -> "StoredSettings":
        return StoredSettings(self.steps | other.steps)

    def with_step(self, step: str, values: dict[str, Any]) -> "StoredSettings":
        return StoredSettings(self.steps | {step: values})

    def difference(self, other: "StoredSettings") -> str | None:
        """The first setting that differs, in words.

        A step that both have is compared whole: a setting that only one side has is a difference.
        Two steps that read one flag, such as `--seed`, must also agree on it.
        """
        names = self.flat.keys() & other.flat.keys()
        for step in self.steps.keys() & other.steps.keys():
            names |= self.steps[step].keys() | other.steps[step].keys()
        for name in sorted(names):
            own = self.flat.get(name, _NOT_SET)
            theirs = other.flat.get(name, _NOT_SET)
            if own != theirs:
                is_input = "-" in name  # such as "fine-mapping", which has no flag
                return f"{name if is_input else flag(name)} {own}, not {theirs}"
        return None


@dataclass(frozen=True)
class Record:
    fit: str  # the identity of the fit that the file comes from
    settings: StoredSettings
    kind: str = ""  # set when it is written
    genotypes: dict[str, str] = field(default_factory=dict)  # a digest for each chromosome
    genotype_paths: list[str] = field(default_factory=list)
    ref_is_known: bool | None = None  # whether their REF is the genome's; None in older files
    genes: str | None = None  # a digest of the genes that were scanned
    chunk: str | None = None
    region: str | None = None
    variants: dict[str, int] = field(default_factory=dict)  # how many met each fate
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # what only this kind of file needs

    def disagreement(self, other: "Record") -> str | None:
        """Where this file comes from, if it cannot be of one run with the other."""
        if self.fit != other.fit:
            return "another fit (other expression, covariates, samples or model settings)"
        own, theirs = (record.settings.flat.get(RELATIVES) for record in (self, other))
        if own and theirs and own != theirs:
            return (
                "genotypes that show other relatives (to find them once for all jobs, give "
                "--genotypes or --kinship to `fit-covariates`)"
            )
        difference = self.settings.difference(other.settings)
        if difference:
            return f"other settings ({difference})"
        # A job may be given only the genotype files of its own chromosomes.
        for name in self.genotypes.keys() & other.genotypes.keys():
            if self.genotypes[name] != other.genotypes[name]:
                return "other genotypes"
        return None

    def as_json(self) -> dict[str, Any]:
        """One flat object. `settings` is flat too, and `steps` names each step's settings."""
        content = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        content["settings"] = self.settings.flat
        content["steps"] = {step: list(values) for step, values in self.settings.steps.items()}
        return content | self.details

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Record":
        rest = dict(content)
        flat = rest.pop("settings")
        steps = {
            step: {name: flat[name] for name in names if name in flat}
            for step, names in rest.pop("steps").items()
        }
        # A setting of no step joins the one step that every comparison covers.
        unclaimed = flat.keys() - StoredSettings(steps).flat.keys()
        steps[FIT_STEP] |= {name: flat[name] for name in unclaimed}
        plain = {name: rest.pop(name) for name in _PLAIN_FIELDS if name in rest}
        return cls(settings=StoredSettings(steps), details=rest, **plain)


_PLAIN_FIELDS = [
    item.name for item in dataclasses.fields(Record) if item.name not in ("settings", "details")
]
