"""Gather the files of a run's chunks, and refuse any that is missing, repeated or foreign."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting.fit import Fit
from plainqtl.scan.genome import genes_digest
from plainqtl.scan.parts import testing_order
from plainqtl.store import results, stored
from plainqtl.store.fit_file import fit_record
from plainqtl.store.kinds import INTERACTION, NOT_GENOTYPED, NULL, PAIRS
from plainqtl.store.pairs_file import read_genes
from plainqtl.store.workspace import link_or_copy

_MADE_BY = {PAIRS: "call-cis", NULL: "calibrate-null", INTERACTION: "call-interaction"}
_FOLDERS = {PAIRS: results.PAIRS, INTERACTION: results.INTERACTION_PAIRS}


@dataclass(frozen=True)
class ChunkFile:
    path: Path
    record: stored.Record
    genes: pa.Table  # one row for each gene

    @property
    def ids(self) -> list[str]:
        return self.genes["phenotype_id"].to_pylist()

    def __str__(self) -> str:
        return f"{self.path}" + (
            f" (chunk {self.record['chunk']})" if self.record.get("chunk") else ""
        )


def find_files(paths: Sequence[Path]) -> list[Path]:
    """Each path is a file, a folder of parts, or the folder of a chunk or a run."""
    files = []
    for path in paths:
        inner = [
            path / name for name in (*_FOLDERS.values(), results.NULL) if (path / name).exists()
        ]
        found = [file for place in inner or [path] for file in results.part_files(place)]
        if not found:
            cause = "that chunk has not finished"
            if any(path.glob(f"*/{results.NULL}")):
                cause = f"to give the chunks inside it, write {path}/*"
            raise InputError(f"{path} holds no pairs or null: {cause}.")
        files += found
    return files


class Chunks:
    """Files that belong to one fit and agree in their settings, each kind in testing order."""

    def __init__(self, fit: Fit, paths: Sequence[Path]) -> None:
        if not paths:
            raise UsageError("Give the pairs and null files, or the chunks' folders.")
        self._fit, ids = fit, fit.genes.phenotype_id.to_numpy()
        self.place = {ids[gene]: place for place, gene in enumerate(testing_order(fit))}
        self.record: stored.Record = fit_record(fit) | {"genotypes": {}, "genotype_paths": []}
        self.files: dict[str, list[ChunkFile]] = {kind: [] for kind in _MADE_BY}
        for path in paths:
            self._add(path)
        for files in self.files.values():
            files.sort(
                key=lambda file: min(map(self.place.__getitem__, file.ids), default=len(ids))
            )
        present = {name for file in self.files[NULL] for name in file.ids}
        self.record["genes"] = genes_digest(np.flatnonzero(fit.genes.phenotype_id.isin(present)))

    def _add(self, path: Path) -> None:
        record = stored.read_record(path, *_MADE_BY)
        if cause := stored.disagreement(record, self.record):
            earlier = (f for files in self.files.values() for f in files)
            other = next(
                (f for f in earlier if stored.disagreement(record, f.record)), "the fit given"
            )
            raise InputError(f"{path} does not belong with {other}: it is from {cause}.")
        genes = stored.read_table(path)[0] if record["kind"] == NULL else read_genes(path)
        self.files[record["kind"]].append(ChunkFile(path, record, genes))
        for key in ("settings", "genotypes"):
            self.record[key] = self.record[key] | record[key]
        self.record["genotype_paths"] = sorted(
            {*self.record["genotype_paths"], *record["genotype_paths"]}
        )

    def require_each_gene_once(self, allow_partial: bool) -> None:
        kinds = [kind for kind, files in self.files.items() if files or kind != INTERACTION]
        present = {kind: self._require_no_repeats(kind) for kind in kinds}
        wanted = set().union(*present.values()) if allow_partial else set(self.place)
        for kind in kinds:
            if absent := sorted(wanted - present[kind], key=self.place.__getitem__):
                hint = "" if allow_partial else ", or give --allow-partial for an FDR over the rest"
                raise InputError(
                    f"The {kind} files lack {len(absent):,} genes: {some(absent, 3)}."
                    f"{missing_chunks([file.record for file in self.files[kind]])} "
                    f"Add the missing files{hint}."
                )
        self._require_same_chromosomes()

    def _require_no_repeats(self, kind: str) -> set[str]:
        if not self.files[kind]:
            raise InputError(f"No {kind} file was given. Add those that `{_MADE_BY[kind]}` wrote.")
        holder: dict[str, ChunkFile] = {}
        for file in self.files[kind]:
            for name in file.ids:
                if holder.setdefault(name, file) is not file:
                    raise InputError(
                        f"A chunk is repeated: gene {name} is in {holder[name]} and again in "
                        f"{file}. Give each chunk once."
                    )
        return set(holder)

    def _require_same_chromosomes(self) -> None:
        """A job may be given only some chromosomes' files, but not fewer than its genes need."""
        chrom = dict(zip(self._fit.genes.phenotype_id, self._fit.genes.chrom, strict=True))
        genotyped = match_chromosomes(set(chrom.values()), self.record["genotypes"])
        for file in (file for files in self.files.values() for file in files):
            for name, status in zip(file.ids, file.genes["status"].to_pylist(), strict=True):
                if status == NOT_GENOTYPED and chrom[name] in genotyped:
                    raise InputError(
                        f"{file} is from other genotypes: they lacked chromosome {chrom[name]}, "
                        "which other chunks had. Run it again with all the genotype files."
                    )

    def genes(self, kind: str) -> pa.Table:
        """The rows of all files of a kind, in testing order."""
        table = pa.concat_tables([file.genes for file in self.files[kind]])
        return table.take(
            np.argsort([self.place[name] for name in table["phenotype_id"].to_pylist()])
        )

    def warnings(self) -> list[str]:
        return [
            text for files in self.files.values() for f in files for text in f.record["warnings"]
        ]

    def variant_counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for file in self.files[PAIRS]:
            counts.update(file.record["variants"])
        return counts

    def write(self, folder: Path, about: stored.Record) -> list[Path]:
        """The folders of pairs and the one null file, with `about` added to its record."""
        made = [folder / results.NULL]
        record = self.files[NULL][0].record | {"variants": self.variant_counts()} | about
        record |= {key: self.record[key] for key in ("genotypes", "genotype_paths", "genes")}
        stored.write_table(made[0], self.genes(NULL), NULL, record, use_dictionary=False)
        for kind, name in _FOLDERS.items():
            if self.files[kind]:
                made.append(folder / name)
                made[-1].mkdir()
            for number, file in enumerate(self.files[kind]):
                link_or_copy(file.path, folder / name / f"part-{number:05d}.parquet")
        return made


def missing_chunks(records: Sequence[stored.Record]) -> str:
    """A sentence that names the chunks absent from one K/N series, or nothing."""
    shares = {
        tuple(map(int, record["chunk"].split("/"))) for record in records if record.get("chunk")
    }
    totals = {total for _, total in shares}
    if len(totals) != 1:
        return ""
    total = totals.pop()
    absent = [f"{k}/{total}" for k in range(1, min(total, 100_000) + 1) if (k, total) not in shares]
    return f" Missing: chunk {some(absent, 20)}." if absent else ""
