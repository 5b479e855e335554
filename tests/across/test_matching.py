"""The rules for alleles, on pairs written out by hand."""

import pandas as pd
import pytest

from plainqtl.analyses.across.matching import match, warn_of_doubts
from plainqtl.tables.variant_columns import NO_POSITION


def pairs(*texts):
    """Each is `id position ref alt`, with - for what is not known."""
    rows = [[word.strip("-") for word in text.split()] for text in texts]
    table = pd.DataFrame(rows, columns=["variant_id", "pos", "ref", "alt"])
    positions = [int(pos or NO_POSITION) for pos in table.pos]
    return table.assign(phenotype_id="G", chrom="1", pos=positions, slope=2.0, af=0.25, source="")


@pytest.mark.parametrize(
    ("wanted", "held", "status", "slope"),
    [
        (["- 5 A G"], ["x 5 A G"], "tested", 2),
        (["- 5 g a"], ["x 5 A G"], "tested", -2),
        (["- 5 A G"], ["x 6 A G"], "variant_not_tested", None),
        (["- 5 A C"], ["x 5 A G"], "other_alleles", None),
        (["x 5 A C"], ["x 5 A G"], "other_alleles", None),
        (["- 5 T C"], ["x 5 A G"], "other_strand", None),
        (["- 5 C T"], ["x 5 A G"], "other_strand", None),
        (["- 5 G A"], ["x 5 A C", "y 5 A G"], "tested", -2),
        (["- 5 - -"], ["x 5 A C", "y 5 A G"], "ambiguous_variant", None),
        (["y 5 - -"], ["x 5 A C", "y 5 A G"], "tested", 2),
        (["- 5 A <DEL>"], ["x 5 A <DEL>", "y 5 A <DEL>"], "ambiguous_variant", None),
        (["x 9 G A"], ["x 5 A G"], "tested", -2),
        (["- 5 T A"], ["x 5 A T"], "tested", -2),
        (["- 5 A T", "- 6 T C"], ["x 5 A T", "y 6 A G"], "ambiguous_strand", None),
        (["- 5 AT A"], ["x 5 A AT"], "reversed_indel", None),
        (["1:5 5 AT A"], ["1:5 5 A AT"], "reversed_indel", None),
        (["x 5 AT A"], ["x 5 A AT"], "tested", -2),
        (["- 5 AT A", "- 6 G A"], ["x 5 A AT", "y 6 A G"], "tested", -2),
        (["- 5 AT A", "- 6 G A"], ["x 5 A AT", "z 5 AT A", "y 6 A G"], "tested", 2),
    ],
)
def test_the_first_wanted_pair(wanted, held, status, slope):
    found = match(pairs(*wanted), pairs(*held)).iloc[0]
    assert found.status == status
    if slope is None:
        assert pd.isna(found.slope) and pd.isna(found.af)
    else:
        assert (found.slope, found.af) == (slope, 0.25 if slope > 0 else 0.75)


def test_one_sources_strand_does_not_count_against_another():
    wanted = pairs("- 5 A T", "- 5 A T", "- 6 T C").assign(source=["a", "b", "b"])
    found = match(wanted, pairs("x 5 A T", "y 6 A G"))
    assert found.status.tolist() == ["tested", "ambiguous_strand", "other_strand"]


def test_a_position_on_another_chromosome_is_another_variant():
    wanted = pairs("- 5 A G", "- 5 A G").assign(chrom=["chr2", "chr1"])
    assert match(wanted, pairs("x 5 A G")).status.tolist() == ["variant_not_tested", "tested"]


@pytest.mark.parametrize(
    ("wanted", "said"),
    [
        ("- 5 T A", "taken as swapped"),
        ("x 9 A T", "another position"),
        ("- 5 A C", "other alleles"),
    ],
)
def test_nothing_is_assumed_in_silence(wanted, said, caplog):
    warn_of_doubts("lung", match(pairs("- 5 A T"), pairs("x 5 A T")))
    assert not caplog.text
    warn_of_doubts("lung", match(pairs(wanted), pairs("x 5 A T")))
    assert said in caplog.text
