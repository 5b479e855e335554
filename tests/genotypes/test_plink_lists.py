"""The lists of people and variants that go with a PLINK file."""

import numpy as np
import pytest
from cohorts import assert_same
from genotype_files import read_all, to_plink

from plainqtl import InputError


def edit_lines(path, edit):
    """`edit` takes the number and the cells of each line below the header."""
    lines = path.read_text().splitlines()
    header = [line for line in lines if line.startswith("#")]
    rows = [edit(number, line.split()) for number, line in enumerate(lines[len(header) :])]
    path.write_text("\n".join(header + ["\t".join(row) for row in rows]) + "\n")


@pytest.mark.parametrize(("kind", "suffix", "at"), [("bed", ".bim", 3), ("pgen", ".pvar", 1)])
def test_a_negative_position_leaves_a_variant_out(kind, suffix, at, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", 500)
    path = to_plink(tiny.write(tmp_path)["genotypes"], kind)
    left_out = np.random.default_rng(0).random(600) < 0.1
    left_out[[0, 199, 200, *range(300, 350), 599]] = True
    edit_lines(
        path.with_suffix(suffix),
        lambda number, cells: [
            *cells[:at],
            "-" * int(left_out[number]) + cells[at],
            *cells[at + 1 :],
        ],
    )
    rest = tiny.with_variants(np.flatnonzero(~left_out))
    found = tiny.run(tmp_path, genotypes=path)
    assert_same(found, rest.run(tmp_path / "clean"))
    assert found.warned(
        f"{left_out.sum()} variants of {path.with_suffix(suffix)} have a negative position"
    )
    late = (rest.variants.pos >= 5_000_000).to_numpy()
    np.testing.assert_array_equal(read_all(path, start=5_000_000)[1], rest.dosages[late])


def test_ids_that_repeat_between_families(tiny, tmp_path):
    path = to_plink(tiny.write(tmp_path)["genotypes"], "bed")
    expected = tiny.run(tmp_path / "clean")
    edit_lines(path.with_suffix(".fam"), lambda i, cells: [f"F{i // 3}", f"{i % 3}", *cells[2:]])
    tiny.samples = tiny.covariates.columns = [f"F{i // 3}_{i % 3}" for i in range(70)]
    found = tiny.run(tmp_path, genotypes=path)
    np.testing.assert_allclose(found.pairs.slope, expected.pairs.slope, rtol=1e-4, atol=1e-6)
    assert found.warned("named FID_IID")


@pytest.mark.parametrize(
    ("kind", "suffix"), [("bed", ".bim"), ("bed", ".fam"), ("pgen", ".pvar"), ("pgen", ".psam")]
)
@pytest.mark.parametrize("shift", [lambda x: x[:-1], lambda x: [*x[:-1], "0", x[-1]]])
def test_a_line_with_shifted_columns_is_refused(kind, suffix, shift, tiny, tmp_path):
    path = to_plink(tiny.write(tmp_path)["genotypes"], kind)
    edit_lines(path.with_suffix(suffix), lambda i, cells: shift(cells) if i == 7 else cells)
    with pytest.raises(InputError, match=rf"\{suffix}.*columns"):
        read_all(path)
