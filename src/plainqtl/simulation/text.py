"""A simulated cohort in the formats that real ones come in."""

import numpy as np
import pandas as pd

from plainqtl.simulation.settings import SimulationSettings

_ZERO = ord("0")
_GENE_LENGTH = 20_000
_CALL = b"0|0\t"
_CALL_AND_DOSAGE = b"0|0:0.000\t"
_FIRST_ALLELE_AT = 0
_SECOND_ALLELE_AT = 2
_DOSAGE_DIGITS = {4: 1000, 6: 100, 7: 10, 8: 1}  # the place of each, and its worth in thousandths
_DOUBTFUL_SHAPE = (0.7, 6.0)  # of the Beta distribution of a variant's share of doubtful samples
_DOUBTFUL_ERROR = 150  # thousandths, on average
_USUAL_ERROR = 1
_LARGEST_ERROR = 900


def vcf_header(chromosomes: list[str], shape: SimulationSettings, samples: list[str]) -> str:
    lines = ["##fileformat=VCFv4.2", "##source=plainqtl simulate"]
    lines += [f"##contig=<ID={name},length={shape.length}>" for name in chromosomes]
    lines.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
    if shape.dosages:
        lines.append('##FORMAT=<ID=DS,Number=A,Type=Float,Description="ALT dosage">')
    fixed = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    return "\n".join([*lines, "\t".join(fixed + samples), ""])


def vcf_records(
    chrom: str,
    pos: np.ndarray,
    haplotypes: np.ndarray,
    noise: np.random.Generator | None,
    blur: float,
) -> bytes:
    """Phased calls; with `noise`, dosages too."""
    first, second = haplotypes[:, ::2], haplotypes[:, 1::2]
    template = _CALL if noise is None else _CALL_AND_DOSAGE
    cells = np.tile(np.frombuffer(template, np.uint8), (*first.shape, 1))
    cells[..., _FIRST_ALLELE_AT] += first
    cells[..., _SECOND_ALLELE_AT] += second
    if noise is not None:
        thousandths = _as_imputed(first + second, noise, round(1000 * blur))
        for place, unit in _DOSAGE_DIGITS.items():
            cells[..., place] = _ZERO + thousandths // unit % 10
    cells[:, -1, -1] = ord("\n")
    keys = "GT" if noise is None else "GT:DS"
    parts = []
    for place, ref, alt, row in zip(pos.tolist(), *alleles(pos).tolist(), cells, strict=True):
        head = f"{chrom}\t{place}\t{chrom}_{place}_{ref}_{alt}\t{ref}\t{alt}\t.\tPASS\t.\t{keys}\t"
        parts += [head.encode(), row.tobytes()]
    return b"".join(parts)


def alleles(pos: np.ndarray) -> np.ndarray:
    """[2, variants] REF and ALT."""
    return np.array([list("ACGT"), list("GTAC")])[:, pos % 4]


def _as_imputed(calls: np.ndarray, rng: np.random.Generator, blur: int) -> np.ndarray:
    """In thousandths. A tenth of the samples are doubtful, and the rest miss by next to nothing."""
    doubtful = rng.random(calls.shape, np.float32) < rng.beta(*_DOUBTFUL_SHAPE, (len(calls), 1))
    usual = np.where(doubtful, np.float32(_DOUBTFUL_ERROR), np.float32(_USUAL_ERROR))
    errors = np.rint(usual * rng.standard_exponential(calls.shape, np.float32))
    errors = np.minimum(errors, _LARGEST_ERROR).astype(np.int16)
    errors *= 2 * rng.integers(0, 2, calls.shape, np.int16) - 1
    if blur:
        errors += rng.integers(-blur, blur + 1, calls.shape, np.int16)
    return 2000 - np.abs(2000 - np.abs(1000 * calls.astype(np.int16) + errors))  # reflected


def gct(counts: pd.DataFrame) -> str:
    table = counts.copy()
    table.insert(0, "Description", counts.index)
    genes, samples = counts.shape
    return f"#1.2\n{genes}\t{samples}\n" + table.to_csv(sep="\t", index_label="Name")


def gtf(genes: pd.DataFrame) -> str:
    lines: list[str] = []
    for name, chrom, tss, strand in genes[["phenotype_id", "chrom", "tss", "strand"]].to_numpy():
        if strand == "+":
            start, end = tss, tss + _GENE_LENGTH
        else:
            start, end = max(1, tss - _GENE_LENGTH), tss
        attributes = f'gene_id "{name}"; gene_name "GN{len(lines) + 1}";'
        lines.append(f"{chrom}\tsimulated\tgene\t{start}\t{end}\t.\t{strand}\t.\t{attributes}\n")
    return "".join(lines)
