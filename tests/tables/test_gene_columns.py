"""What describes the genes is never taken for a sample, and no strand is lost."""

import numpy as np
import pandas as pd
import pytest
from forms import FORMS, save

import plainqtl
from plainqtl import InputError
from plainqtl.tables.counts import CountFile
from plainqtl.tables.expression import ExpressionFile

RNG = np.random.default_rng(0)
SAMPLES = [f"S{i}" for i in range(6)]
VALUES = RNG.standard_normal((120, 6)).round(5)
COUNTS = RNG.poisson(np.geomspace(1, 5000, 120)[:, None] * np.ones(6))
STARTS = 10_000 * np.arange(1, 121)
LENGTHS = RNG.integers(500, 9000, 120)
STRANDS = RNG.choice(["+", "-"], 120)
IDS = [f"G{i:03d}" for i in range(120)]
LEAD = {"#chr": ["1"] * 60 + ["2"] * 60, "start": STARTS, "end": STARTS + LENGTHS, "gene_id": IDS}
MATRIX = dict(zip(SAMPLES, VALUES.T, strict=True))
LIBRARIES = dict(zip(SAMPLES, COUNTS.T, strict=True))
NUMBERED_STRANDS = np.where(STRANDS == "+", 1, -1)


def rows(columns):
    return [list(columns), *zip(*columns.values(), strict=True)]


def read(table, folder, form="tabs"):
    file = ExpressionFile(save(table, folder / "table.bed", form))
    return file.read({name: index for index, name in enumerate(file.samples)})


def assert_clean(found, strands=STRANDS):
    assert found.samples == SAMPLES
    np.testing.assert_array_equal(found.values, VALUES)
    genes = found.genes
    assert (list(genes.phenotype_id), list(genes.chrom)) == (IDS, LEAD["#chr"])
    assert (list(genes.start), list(genes.end)) == (list(STARTS), list(STARTS + LENGTHS))
    assert list(genes.strand) == list(strands)


STRANDED = {
    "fifth": LEAD | {"strand": STRANDS} | MATRIX,
    "fifth, without a name": LEAD | {"V5": STRANDS} | MATRIX,
    "last": LEAD | MATRIX | {"Strand": NUMBERED_STRANDS},
    "numbers": LEAD | {"gid": IDS, "strand": NUMBERED_STRANDS} | MATRIX,
    "numbers, without a name": LEAD | {"V5": IDS, "V6": NUMBERED_STRANDS} | MATRIX,
    "pandas's floats": LEAD | {"strand": 1.0 * NUMBERED_STRANDS} | MATRIX,
    "words": LEAD | {"strand": np.where(STRANDS == "+", "forward", "Reverse")} | MATRIX,
    "before the group": LEAD | {"strand": STRANDS, "group_id": IDS} | MATRIX,
    "seventh": LEAD | {"gene_name": IDS, "Length": LENGTHS, "strand": STRANDS} | MATRIX,
    "fourth": dict(list(LEAD.items())[:3]) | {"strand": STRANDS, "gene_id": IDS} | MATRIX,
    "ids first": {"gene_id": IDS} | LEAD | {"strand": STRANDS} | MATRIX,
    "a body after the TSS": dict(zip(["chr", "from", "to", "id"], LEAD.values(), strict=True))
    | {"gene_start": STARTS - 7, "gene_end": STARTS + 9, "strand": STRANDS}
    | MATRIX,
    "GRanges": {"seqnames": LEAD["#chr"], "start": STARTS + 1, "end": STARTS + LENGTHS}
    | {"width": LENGTHS, "strand": STRANDS, "gene_id": IDS}
    | MATRIX,
}


@pytest.mark.parametrize("layout", STRANDED)
def test_a_strand_is_read_wherever_it_stands(layout, tmp_path):
    assert_clean(read(rows(STRANDED[layout]), tmp_path))


@pytest.mark.parametrize("form", FORMS)
def test_a_strand_in_every_form(form, tmp_path):
    assert_clean(read(rows(STRANDED["seventh"]), tmp_path, form))


@pytest.mark.parametrize("layout", ["fifth", "last", "numbers"])
def test_impute_keeps_the_strand(layout, tmp_path):
    given = save(rows(STRANDED[layout]), tmp_path / "given.bed")
    written = pd.read_table(plainqtl.impute(expression=given, out=tmp_path / "filled.bed"))
    assert list(written.strand) == list(STRANDS) and list(written)[6:] == SAMPLES


def test_the_tss_of_a_gene_on_the_minus_strand_is_its_end(tiny, tmp_path):
    tiny.genes["end"] += 5000
    files, bed = tiny.write(tmp_path), tiny.bed()
    bed.insert(4, "strand", [1, -1, -1] * 5)
    bed.to_csv(files["expression"], sep="\t", index=False)
    out = plainqtl.run(out=tmp_path / "out", null_samples=200, **files)
    tss = pd.read_parquet(out / "genes.parquet").set_index("phenotype_id").tss[bed.phenotype_id]
    assert list(tss) == list(np.where(bed.strand == 1, bed.start + 1, bed.end))


@pytest.mark.parametrize("seed", range(20))
def test_notes_are_passed_over_wherever_they_stand(seed, tmp_path, caplog):
    caplog.set_level("INFO")
    rng = np.random.default_rng(seed)
    headings = ["Length", "gene.length", "EffectiveLength", "gc_content", "entrez_id", "baseMean"]
    headings += ["Gene name", "gene_biotype", "Length.y", "TSS", "Total", "score"]
    notes = [str(name) for name in rng.choice(headings, 3, replace=False)]

    def mixed(samples):
        columns = list(samples.items())
        for name in notes:
            columns.insert(rng.integers(len(columns) + 1), (name, LENGTHS))
        return dict(columns)

    assert_clean(read(rows(LEAD | mixed(MATRIX)), tmp_path), ["."] * 120)
    file = CountFile(save(rows({"gene": IDS} | mixed(LIBRARIES)), tmp_path / "counts"))
    assert file.samples == SAMPLES
    np.testing.assert_array_equal(file.read(range(6), counts=True)[1], COUNTS)
    assert all(name in caplog.text for name in notes)


def test_a_column_of_words_is_passed_over_with_a_warning(tmp_path, caplog):
    remarks = {"Remarks": ["checked", ""] * 60, "last": VALUES[:, 0]}
    assert read(rows(LEAD | MATRIX | remarks), tmp_path).samples == [*SAMPLES, "last"]
    assert "columns Remarks describe the genes" in caplog.text


def test_counts_whose_ids_are_not_first(tmp_path):
    table = rows({"Length": LENGTHS} | LIBRARIES | {"gene_id": IDS})
    ids, values = CountFile(save(table, tmp_path / "counts")).read(range(6), counts=True)
    assert ids == IDS
    np.testing.assert_array_equal(values, COUNTS)


def test_small_values_are_not_taken_for_dummy_positions(tmp_path):
    dummies = {name: np.full(len(IDS), place) for place, name in enumerate(list(LEAD)[1:3])}
    table = rows(LEAD | dummies | MATRIX | {"low": np.linspace(-1, 1, len(IDS))})
    assert read(table, tmp_path).samples[-1] == "low"


@pytest.mark.parametrize(
    ("values", "what"), [(LENGTHS, "lengths"), (LENGTHS + 1, "lengths"), (STARTS + 1, "positions")]
)
def test_a_note_under_an_unknown_heading_is_refused(values, what, tmp_path):
    with pytest.raises(InputError, match=f"column bp holds the genes' {what}"):
        read(rows(LEAD | MATRIX | {"bp": values}), tmp_path)


def test_numbered_strands_that_vary_only_far_down_are_refused(tmp_path):
    with pytest.raises(InputError, match="column V5 holds the genes' strands"):
        read(rows(LEAD | {"V5": [1] * 100 + [-1] * 20} | MATRIX), tmp_path)


def test_a_column_unlike_the_samples_gets_a_warning(tmp_path, caplog):
    caplog.set_level("WARNING", "plainqtl")
    genes = save(rows(LEAD | {"strand": STRANDS}), tmp_path / "genes.bed")

    def normalize(columns):
        counts = save(rows({"gene": IDS} | columns), tmp_path / "counts")
        plainqtl.normalize(counts=counts, genes=genes, out=tmp_path / "out.bed", overwrite=True)

    normalize(LIBRARIES)
    read(rows(LEAD | MATRIX), tmp_path)
    assert not caplog.text
    normalize(LIBRARIES | {"bp": LENGTHS})
    assert "column bp does not rank the genes" in caplog.text
    read(rows(LEAD | MATRIX | {"exonic": LENGTHS // 3}), tmp_path)
    assert "column exonic has far larger values" in caplog.text


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        {name: (values + 8).round(2) for name, values in MATRIX.items()},
        LIBRARIES,
        {name: LENGTHS * (1 + index) for index, name in enumerate(SAMPLES)},
    ],
    ids=["normalised", "logarithms", "counts", "rising counts"],
)
@pytest.mark.parametrize("heading", ["id", ""])
def test_a_matrix_without_positions_is_refused(matrix, heading, tmp_path):
    with pytest.raises(InputError, match=r"not an expression BED.*position"):
        read(rows({heading: IDS} | matrix), tmp_path)


@pytest.mark.parametrize("row", [1, 2, 100])
@pytest.mark.parametrize("word", ["NA", "", "NaN", "."])
@pytest.mark.parametrize("columns", [slice(0, 3), slice(0, 1), slice(2, 3)])
def test_a_gene_without_a_position_is_named(row, word, columns, tmp_path):
    table = [list(cells) for cells in rows(LEAD | MATRIX)]
    table[row][columns] = [word] * (columns.stop - columns.start)
    with pytest.raises(InputError, match=f"line {row + 1}: .* missing for gene {IDS[row - 1]}"):
        read(table, tmp_path)


@pytest.mark.parametrize("form", ["tabs", "commas", "spaces", "quotes", "BOM", "gzip", "CRLF"])
def test_joined_files_may_repeat_their_header(form, tmp_path):
    header, *body = rows(STRANDED["fifth"])
    parts = [
        save([header, *part], tmp_path / "part", form).read_bytes() for part in (body[:7], body[7:])
    ]
    (path := tmp_path / "all").write_bytes(b"".join(parts))
    assert_clean(ExpressionFile(path).read({name: index for index, name in enumerate(SAMPLES)}))


def test_joined_files_with_samples_in_another_order_are_refused(tmp_path):
    header, *body = rows(LEAD | MATRIX)
    swapped = [*header[:4], *SAMPLES[::-1]]
    with pytest.raises(InputError, match="line 102: a second header, which differs"):
        read([header, *body[:100], swapped, *body[100:]], tmp_path)
