"""Lists of variants and pairs of genes, as people have them."""

import pytest

from plainqtl.errors import InputError
from plainqtl.tables.gene_pairs import read_gene_pairs
from plainqtl.tables.variant_list import Listed, read_variant_list

NONE = frozenset()
LISTS = {
    "rs1\nrs2\nrs1\n": [("rs1", "", None, NONE), ("rs2", "", None, NONE)],
    "rs1\n": [("rs1", "", None, NONE)],
    "SNP\nrs1\n": [("rs1", "", None, NONE)],
    "chr1_50_A_G_b38\n2:70\n": [
        ("chr1_50_A_G_b38", "chr1", 50, {"A", "G"}),
        ("2:70", "2", 70, NONE),
    ],
    "chr1 50\nchr2 70\n": [("", "chr1", 50, NONE), ("", "chr2", 70, NONE)],
    "#CHROM,POS,REF,ALT\n1,5e+01,a,G\n": [("", "1", 50, {"A", "G"})],
    "CHR\tBP\tGENPOS\tSNP\n1\t50\t0.3\t.\nNA\tNA\tNA\tNA\n": [("", "1", 50, NONE)],
    "CHR_ID\tCHR_POS\tSNPS\n1;1\t5;7\trs1; rs2\n\t\trs3\n": [
        ("rs1", "1", 5, NONE),
        ("rs2", "1", 7, NONE),
        ("rs3", "", None, NONE),
    ],
}


def written(tmp_path, text):
    (tmp_path / "table.txt").write_text(text)
    return tmp_path / "table.txt"


@pytest.mark.parametrize("text", LISTS)
def test_variant_lists(tmp_path, text):
    assert read_variant_list(written(tmp_path, text)) == [Listed(*row) for row in LISTS[text]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr1\t49\t50\nchr1\t69\t70\n", "needs a header"),
        ("chrom\tpos\n1\t50\n1\t1.2E+07\n", "line 3: '1.2E\\+07' is not a position"),
        ("chrom\tpos\n1\t50\nNA\t70\n", "line 3: this position has no chromosome"),
        ("variant_id\tp\n.\t1\n", "names no variant"),
    ],
)
def test_faulty_variant_lists(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_variant_list(written(tmp_path, text))


@pytest.mark.parametrize(
    "text", ["A\tB\tNA\nA\tD\t0\nC\tA\t1\n", "gene1,gene2,strength\nA,B,2\nC,A,1\n", "A B\nC A\n"]
)
def test_gene_pairs(tmp_path, text):
    pairs = read_gene_pairs(written(tmp_path, text))
    named = [pairs.ids[a] + pairs.ids[b] for a, b in zip(pairs.first, pairs.second, strict=True)]
    assert [pair for pair in named if pair != "gene1gene2"] == ["AB", "CA"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A\nB\n", "two gene ids"),
        ("A\tB\t1\nA\tC\tmuch\n", "line 2, column 3"),
        ("A\tB\t1\n\tC\t1\n", "line 2: a gene is missing"),
    ],
)
def test_faulty_gene_pairs(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_gene_pairs(written(tmp_path, text))
