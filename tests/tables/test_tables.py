"""Every form of every table gives the clean values, or a message that names the cause."""

import gzip

import numpy as np
import pandas as pd
import pytest
from forms import FORMS, save

from plainqtl import InputError
from plainqtl.limits import LONGEST_TABLE_LINE
from plainqtl.tables import bgzf
from plainqtl.tables.annotation import Site, read_annotation
from plainqtl.tables.counts import CountFile
from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.expression import ExpressionFile
from plainqtl.tables.plain_numbers import plain_numbers
from plainqtl.tables.samples import SampleNames, read_mapping, read_sample_map
from plainqtl.tables.settings import CovariateSettings
from plainqtl.tables.table import Table
from plainqtl.tables.text import BGZF_END, read_lines

SAMPLES = ["007", "1e5", "GTEX-1117F", "NA", "S5", "Zoë"]
GENES = ["0042", "1-Mar", "2e3", "NA"]
VALUES = np.random.default_rng(0).standard_normal((4, 6)).round(5)
BED = [
    ["#chr", "start", "end", "gene_id", *SAMPLES],
    *(["chr1", 99 + i, 100 + i, GENES[i], *VALUES[i]] for i in range(4)),
]
every_form = pytest.mark.parametrize("form", FORMS)


def read_bed(path):
    file = ExpressionFile(path)
    return file.read({name: index for index, name in enumerate(file.samples)})


def read_covariates(path, samples=SAMPLES):
    return encode_covariates(
        [read_covariate_file(path, samples, SampleNames({}, {}))], samples, CovariateSettings()
    )


@every_form
def test_expression(form, tmp_path):
    found = read_bed(save(BED, tmp_path / "table.txt", form))
    assert (found.samples, list(found.genes.phenotype_id)) == (SAMPLES, GENES)
    assert list(found.genes.start) == [99, 100, 101, 102]
    np.testing.assert_array_equal(found.values, VALUES)


@every_form
def test_counts(form, tmp_path):
    counts = np.random.default_rng(1).integers(0, 5000, (4, 6))
    rows = [["gene_id", *SAMPLES], *([GENES[i], *counts[i]] for i in range(4))]
    file = CountFile(save(rows, tmp_path / "table.txt", form))
    ids, values = file.read(range(6), counts=True)
    assert (file.samples, ids) == (SAMPLES, GENES)
    np.testing.assert_array_equal(values, counts)


@every_form
@pytest.mark.parametrize("by_rows", [True, False])
def test_covariates(form, by_rows, tmp_path):
    rows = [["ID", *SAMPLES], ["age", *VALUES[0]], ["sex", *"fmmffm"], ["weight", *VALUES[1]]]
    rows = rows if by_rows else list(zip(*rows, strict=True))
    found = read_covariates(save(rows, tmp_path / "table.txt", form))
    assert found.names == ["age", "sex=m", "weight"]
    np.testing.assert_array_equal(found.values, [VALUES[0], [0, 1, 1, 0, 0, 1], VALUES[1]])


@every_form
def test_sample_map(form, tmp_path):
    mapping = {name: f"0{index}" for index, name in enumerate(SAMPLES)}
    path = save([("sample", "donor"), *mapping.items()], tmp_path / "table.txt", form)
    assert read_sample_map(path, SAMPLES) == mapping


@every_form
def test_annotation(form, tmp_path):
    rows = [
        ["gene_id", "chr", "start", "end", "strand"],
        ["007", "1", 100, 900, "+"],
        ["NA", "X", 2000, 3000, "-"],
    ]
    found = read_annotation(save(rows, tmp_path / "table.txt", form))
    assert found == {"007": {Site("1", 100, "+")}, "NA": {Site("X", 3000, "-")}}


def test_covariates_with_the_ids_last(tmp_path):
    rows = [[*"abcd", "sample"], *([*x, name] for x, name in zip(VALUES.T, SAMPLES, strict=True))]
    np.testing.assert_array_equal(read_covariates(save(rows, tmp_path / "table")).values, VALUES)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([SAMPLES, *VALUES], "must hold the covariates' names"),
        (list(zip(SAMPLES, VALUES[0], strict=True)), "has no header"),
        ([["ID", *SAMPLES], ["sex", *"fmMffm"]], "one category in two ways: M, f, m"),
    ],
)
def test_doubtful_covariates_are_refused(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_covariates(save(rows, tmp_path / "table"))


@pytest.mark.parametrize(
    ("levels", "warned"),
    [
        (["20.0%", "5%", "0.5%"], True),
        (["6 h", "12 h", "24 h"], True),
        (["6h", "12h", "6h"], False),
        (["20-29", "30-39", "40-49"], False),
        (["1a", "1b", "2a"], False),
    ],
)
def test_a_quantity_with_a_unit_gets_a_warning(levels, warned, tmp_path, caplog):
    read_covariates(save([["ID", *SAMPLES], ["dose", *levels * 2]], tmp_path / "table"))
    assert ("remove the unit" in caplog.text) == warned


def test_a_mapping_in_parquet_may_keep_its_shuffled_row_numbers(tmp_path):
    pairs = pd.DataFrame({"gene": ["a", "b", "c", "d"], "group": ["x", "x", "y", "y"]})
    pairs.iloc[[3, 0, 1]].to_parquet(path := tmp_path / "groups.parquet")
    assert read_mapping(path, ["a", "b", "d"], "ids") == {"a": "x", "b": "x", "d": "y"}


def test_samples_numbered_like_rows(tmp_path):
    ids, order, path = list("123456"), list("315264"), tmp_path / "table"
    ages = read_covariates(
        save([["", "age", "x"], *zip(ids, "223366", VALUES[0], strict=True)], path), ids
    )
    np.testing.assert_array_equal(ages.values, [[2, 2, 3, 3, 6, 6], VALUES[0]])
    rows = list(zip(ids, order, VALUES[0], strict=True))
    with pytest.raises(InputError, match="could each be the sample ids"):
        read_covariates(save([["", "run_order", "x"], *rows], path), ids)
    named = read_covariates(save([["", "sample", "x"], *rows], path), order)
    np.testing.assert_array_equal(named.values, VALUES[:1])
    first = read_covariates(save([["person", "run_order", "x"], *rows], path), ids)
    np.testing.assert_array_equal(first.values, [list(map(int, order)), VALUES[0]])


def test_plink_covariates(tmp_path):
    rows = [
        ["#FID", "IID", "age"],
        *(["0", name, age] for name, age in zip(SAMPLES, [30, -9] * 3, strict=True)),
    ]
    found = read_covariates(save(rows, tmp_path / "table"))
    np.testing.assert_array_equal(found.values, [[30, np.nan] * 3])


def test_r_header_one_field_short(tmp_path):
    rows = [SAMPLES, *([GENES[i], *VALUES[i]] for i in range(4))]
    path = save(rows, tmp_path / "r.txt", "spaces")
    np.testing.assert_array_equal(read_covariates(path).values, VALUES)
    assert CountFile(path).samples == SAMPLES
    numbered = [BED[0], *([i, *row] for i, row in enumerate(BED[1:], 1))]
    np.testing.assert_array_equal(read_bed(save(numbered, path)).values, VALUES)


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_come_back_whole(seed, tmp_path):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(2, 90), rng.integers(2, 12)
    letters = list("abcXYZ019_-:é<>=")
    names = ["n" + "".join(rng.choice(letters, 5)) + str(i) for i in range(height + width)]
    values = rng.standard_normal((height, width)) * 10.0 ** rng.integers(-12, 12, (height, width))
    rows = [["id", *names[:width]], *([names[width + i], *values[i]] for i in range(height))]
    form = rng.choice([name for name in FORMS if name != "R row numbers"])
    table = Table(save(rows, tmp_path / "table", form))
    found = table.read([0], range(1, width + 1))
    assert (table.header[1:], found.texts[0]) == (names[:width], names[width:])
    np.testing.assert_array_equal(found.numbers, values)


@pytest.mark.parametrize("seed", range(5))
def test_damaged_tables_never_crash(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "table"
    clean, refused = save(BED, path).read_bytes(), 0
    for _ in range(60):
        damaged = bytearray(clean)
        for place in rng.integers(0, len(clean), 3):
            damaged[place] = rng.choice(list(b'\t\n\r",;. #\x00\xff-e9'))
        path.write_bytes(damaged[: rng.integers(len(clean) // 2, 2 * len(clean))])
        try:
            read_bed(path)
        except InputError as error:
            refused += str(path) in str(error)
    assert refused > 30


def changed(row, column, value):
    rows = [list(cells) for cells in BED]
    rows[row][column] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(2, 5, "low"), r"line 3, column 1e5: 'low' is not a number"),
        (changed(2, 5, "1,234"), "mixes numbers"),
        (changed(2, 5, "0x10"), "not a number"),
        (changed(2, 1, "1.2E+06"), "line 3: .* is not a position"),
        (changed(2, 1, "-5"), "line 3: .* is not a position"),
        (changed(2, 2, 2**31), "line 3: .* is not a position"),
        (changed(2, 1, 5000), "line 3: the end is before the start"),
        (changed(2, 3, "NA"), "gene NA appears more than once"),
        (changed(0, 4, "S5"), "sample S5 appears more than once"),
        ([*BED[:2], BED[2][:-1], *BED[3:]], "line 3: 9 cells"),
        ([*BED[:2], [*BED[2], 1.5], *BED[3:]], "line 3: 11 cells"),
        ([[*row[:3], *row[4:]] for row in BED], "not an expression BED"),
        ([["#CHROM", "POS", "ID", "REF", "ALT"], [1, 5, 7, "A", "G"]], "not an expression BED"),
        (BED[1:], "not an expression BED"),
        (BED[:1], "no rows"),
        ([row[3:] for row in BED], "not an expression BED"),
    ],
)
def test_broken_expression_names_the_place(rows, message, tmp_path):
    with pytest.raises(InputError, match=f"table.bed.*{message}"):
        read_bed(save(rows, tmp_path / "table.bed"))


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_counts_that_may_group_thousands_are_refused(cell, tmp_path):
    path = save([["gene", "a", "b"], ["g1", cell, 5], ["g2", 7, 12]], tmp_path / "counts")
    with pytest.raises(InputError, match=f"{cell} is ambiguous"):
        CountFile(path).read([0, 1], counts=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04rest", "Excel"),
        (b"PAR1 cut", "truncated or damaged"),
        (gzip.compress(b"a\tb\n" * 1000)[:-20], "truncated or damaged"),
        (b"x" * (LONGEST_TABLE_LINE + 2), "limit of 16 MB"),
    ],
    ids=["empty", "Excel", "Parquet", "gzip", "long line"],
)
def test_files_that_are_no_table(content, message, tmp_path):
    (path := tmp_path / "table").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Table(path).cells()


def test_bgzip_cut_between_blocks_is_refused(tmp_path):
    path = save(BED, tmp_path / "table", "bgzip")
    path.write_bytes(path.read_bytes()[:-28])
    with pytest.raises(InputError, match="truncated"):
        read_bed(path)


@pytest.mark.parametrize(
    "between", [b"", BGZF_END, gzip.compress(b"joined\n")], ids=["nothing", "an end", "plain gzip"]
)
def test_bgzip_is_read_as_gzip_reads_it(between, tmp_path):
    blocks = bgzf.compress(b"".join(b"line %d\n" % number for number in range(10_000)))
    path = tmp_path / "text.gz"
    bgzf.write_blocks(path, [blocks, between, blocks])
    expected = gzip.decompress(path.read_bytes()).decode().splitlines()
    assert [line for _, line in read_lines(path)] == expected


@pytest.mark.parametrize("place", [0, 30, -8, -4, -1])
def test_a_damaged_bgzip_block_is_refused(place, tmp_path):
    block = bgzf.compress(b"".join(b"line %d\n" % number for number in range(2000)))
    changed = bytearray(block)
    changed[place] ^= 1
    bgzf.write_blocks(tmp_path / "text.gz", [block, changed])
    with pytest.raises(InputError, match="damaged"):
        list(read_lines(tmp_path / "text.gz"))


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.tables.table.MOST_GENES", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_bed(save(BED, tmp_path / "table"))


@pytest.mark.parametrize("odd", ["", "NA", "1e-3", " 2.5", "0.12345678901234567890", "+1.5"])
def test_the_quick_way_through_plain_numbers_changes_none(odd, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.tables.table._BATCH_CELLS", 50)
    rng = np.random.default_rng(0)
    cells = [[f"{x:.{rng.integers(14)}f}" for x in row] for row in rng.normal(0, 30, (40, 4))]
    cells[25][2] = odd
    lines = [f"gène {i} \t" + "\t".join(row) for i, row in enumerate(cells)]
    (tmp_path / "t.tsv").write_text("\n".join(["id\ta\tb\tc\td", *lines]), "utf-8")
    found = Table(tmp_path / "t.tsv").read([0], [3, 1, 4])
    expected = [[float(row[i].replace("NA", "") or "nan") for i in (2, 0, 3)] for row in cells]
    np.testing.assert_array_equal(found.numbers, expected)
    assert plain_numbers(lines[:25], 5, np.array([3, 1, 4])).tolist() == expected[:25]
    assert plain_numbers(lines[25:], 5, np.array([3, 1, 4])) is None
    assert found.texts == [[f"gène {i}" for i in range(40)]]
