"""Annotations as they really come give each gene the TSS that it was made with."""

import numpy as np
import pandas as pd
import pytest
from forms import save

import plainqtl
from plainqtl import InputError
from plainqtl.tables.gene_ids import GeneIndex

IDS = [f"ENSG{i:011d}" for i in range(12)]
GENES = [
    (name, "1", 100_000 * (1 + i), 100_000 * (1 + i) + 5000, "+-"[i % 2])
    for i, name in enumerate(IDS)
]
EXPECTED = [
    (chrom, start if strand == "+" else end, strand) for _, chrom, start, end, strand in GENES
]


def records(attributes='gene_id "{0}";', kind="gene", genes=GENES):
    return [
        [chrom, "x", kind, start, end, ".", strand, ".", attributes.format(name)]
        for name, chrom, start, end, strand in genes
    ]


def sites(annotation, folder, ids=IDS, silent=(), form="tabs"):
    """The chromosome, TSS and strand that `normalize` writes. `silent` genes have no reads."""
    counts = np.random.default_rng(0).poisson(50, (len(ids), 4))
    counts[list(silent)] = 0
    table = [["gene", *"abcd"], *([name, *row] for name, row in zip(ids, counts, strict=True))]
    out = plainqtl.normalize(
        counts=save(table, folder / "counts"),
        genes=save(annotation, folder / "genes", form),
        out=folder / "out.bed",
        layout="qtltools",
        overwrite=True,
    )
    bed = pd.read_table(out, dtype={"#chr": str})
    assert set(bed.gene_id) <= set(ids)
    return list(zip(bed["#chr"], bed.end, bed.strand, strict=True))


def moved(gene, chrom=None, by=0, strand=None):
    name, own_chrom, start, end, own_strand = gene
    return name, chrom or own_chrom, start + by, end + by, strand or own_strand


BIOMART = [
    "Gene stable ID",
    "Chromosome/scaffold name",
    "Gene start (bp)",
    "Gene end (bp)",
    "Strand",
]
BIOMART_ROWS = [[*gene[:4], 1 if gene[4] == "+" else -1] for gene in GENES]
BED = [[chrom, start - 1, end, name, strand] for name, chrom, start, end, strand in GENES]
ANNOTATIONS = {
    "Ensembl GFF3": [
        ["##gff-version 3"],
        ["1", "x", "chromosome", 1, 9_000_000, ".", ".", ".", "ID=chromosome:1"],
        *records("ID=gene:{0};gene_id={0};version=5", "ncRNA_gene"),
        *records("ID=transcript:{0}.t;Parent=gene:{0}", "lnc_RNA"),
        *records("Parent=transcript:{0}.t", "exon"),
        ["##FASTA"],
        [">1"],
        ["ACGT"],
    ],
    "GFF3 by ID alone": records("ID=gene:{0};Name=a%3Bb"),
    "NCBI GFF3": records("ID=gene-{0};Dbxref=GeneID:1;description=a gene_id", "pseudogene"),
    "GFF3 without genes": records("ID={0}.t;Parent={0}", "mRNA"),
    "gffread": records("ID={0}.t;geneID={0}", "transcript"),
    "StringTie": records('ref_gene_id "other"; gene_id "{0}"; transcript_id "t";', "transcript"),
    "lift37": records('gene_id "{0}.5_2";'),
    "a track line": [["track name=genes"], *records()],
    "positions from R": [[*row[:3], f"{row[3] / 1e6:g}e+06", *row[4:]] for row in records()],
    "BioMart": [BIOMART, *BIOMART_ROWS],
    "BioMart through R": [
        [
            "Gene.stable.ID",
            "Chromosome.scaffold.name",
            "Gene.start..bp.",
            "Gene.end..bp.",
            "Strand",
        ],
        *BIOMART_ROWS,
    ],
    "BioMart by transcript": [
        [*BIOMART, "Transcription start site (TSS)"],
        *([*row, row[2] + inset] for row in BIOMART_ROWS for inset in (10, 20)),
    ],
    "a join that missed": [BIOMART, ["NA"] * 5, ["other", "NA", "NA", "NA", "NA"], *BIOMART_ROWS],
    "BED, strand fifth": BED,
    "BED, strand fifth of six": [[*row, "protein_coding"] for row in BED],
    "BED, strand fourth": [[*row[:3], row[4], row[3]] for row in BED],
    "BED, scores of 1": [[*row[:4], 1, row[4]] for row in BED],
    "BED, numbered strands": [[*row[:4], f"{row[4]}1"] for row in BED],
}


@pytest.mark.parametrize("kind", ANNOTATIONS)
def test_every_kind_of_annotation(kind, tmp_path):
    assert sites(ANNOTATIONS[kind], tmp_path) == EXPECTED


def test_a_gtf_that_a_spreadsheet_quoted(tmp_path):
    quoted = [[*row[:8], '"{}"'.format(row[8].replace('"', '""'))] for row in records()]
    assert sites(quoted, tmp_path) == EXPECTED


@pytest.mark.parametrize(
    "spelling", ["{}.7", "{}.7_3", "{}|NAME", "{}.7|NAME", "NAME|{}", "{}.7_NAME", "gene:{}"]
)
def test_counted_ids_as_tools_decorate_them(spelling, tmp_path):
    ids = [spelling.format(name) for name in IDS]
    assert sites(records('gene_id "{0}.5_2";'), tmp_path, ids) == EXPECTED


@pytest.mark.parametrize(
    ("listed", "counted", "found"),
    [
        (["MSTRG.1", "MSTRG.2"], "MSTRG.2|TP53", ["MSTRG.2"]),
        (["MSTRG.1", IDS[0]], f"MSTRG.1|{IDS[0]}", ["MSTRG.1"]),
        (["MSTRG.1"], "MSTRG.3", []),
        (["AC1.1"], "AC1.2", []),
        ([IDS[0]], f"{IDS[0]}_{IDS[1]}", []),
        ([IDS[0], IDS[1]], f"{IDS[0]}|{IDS[1]}", []),
        ([f"{IDS[0]}.5_2", f"{IDS[0]}.5_2_PAR_Y"], IDS[0], [f"{IDS[0]}.5_2"]),
        ([f"{IDS[0]}.5_2", f"{IDS[0]}.5_2_PAR_Y"], f"{IDS[0]}_PAR_Y", [f"{IDS[0]}.5_2_PAR_Y"]),
        ([f"{IDS[0]}.1", f"{IDS[0]}.2"], f"{IDS[0]}.2", [f"{IDS[0]}.2"]),
    ],
)
def test_different_genes_stay_apart(listed, counted, found):
    assert GeneIndex(listed).find(counted) == found


@pytest.mark.parametrize(
    "patch",
    ["CHR_HSCHR6_MHC_COX_CTG1", "HG1_PATCH", "chr6_GL000250v2_alt", "chr6_apd_hap1", "NT_167244.2"],
)
def test_a_copy_on_a_patch_is_passed_over(patch, tmp_path):
    copies = [moved(gene, patch, by=7) for gene in GENES[:3]]
    assert sites(records(genes=[*copies, *GENES]), tmp_path) == EXPECTED


DOUBTS = {
    "puts gene .* at 1:100000, 2:100000": records(genes=[*GENES, moved(GENES[0], "2")]),
    "puts gene .* at 1:100000, Y:100000": records(genes=[*GENES, moved(GENES[0], "Y")]),
    "puts gene .* at 1:100000, 1:9100000": [
        *records('gene_id "{0}"; transcript_id "a";', "exon"),
        *records('gene_id "{0}"; transcript_id "b";', "exon", [moved(GENES[0], by=9_000_000)]),
    ],
    "line 1: the start of gene .* is after": records(genes=[(IDS[0], "1", 9, 5, "-"), *GENES[1:]]),
    "line 2: the start of gene .* is after": [BIOMART, [IDS[0], 1, 9, 5, -1], *BIOMART_ROWS[1:]],
    "line 2: 'both' is not a strand": [BIOMART, [IDS[0], 1, 5, 9, "both"], *BIOMART_ROWS[1:]],
}


@pytest.mark.parametrize("message", DOUBTS)
def test_a_doubtful_gene_is_refused_only_if_it_is_expressed(message, tmp_path):
    assert sites(DOUBTS[message], tmp_path, silent=[0]) == EXPECTED[1:]
    with pytest.raises(InputError, match=message):
        sites(DOUBTS[message], tmp_path)


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ([moved(GENES[0], strand=".")], "no strand"),
        ([moved(GENES[0], "HG1_PATCH"), moved(GENES[0], "HG2_PATCH")], "several patches"),
    ],
)
def test_a_gene_that_can_have_no_tss_is_left_out_by_name(first, cause, tmp_path, caplog):
    assert sites(records(genes=[*first, *GENES[1:]]), tmp_path) == EXPECTED[1:]
    assert cause in caplog.text and IDS[0] in caplog.text


@pytest.mark.parametrize("rest", [[], [1], [0], [1, "."], [0, 1]])
def test_bodies_without_strands_are_refused(rest, tmp_path):
    with pytest.raises(InputError, match="no strand"):
        sites([[*row[:4], *rest] for row in BED], tmp_path)


def test_tpm_with_other_sample_names_shows_both(tmp_path):
    counts = save([["gene", "a.reads", "b.reads"], [IDS[0], 9, 9]], tmp_path / "counts")
    tpm = save([["gene", "a.tpm", "b.tpm"], [IDS[0], 9, 9]], tmp_path / "tpm")
    genes = save(records(), tmp_path / "genes")
    with pytest.raises(InputError, match=r"a\.reads.*a\.tpm"):
        plainqtl.normalize(counts=counts, tpm=tpm, genes=genes, out=tmp_path / "out.bed")
