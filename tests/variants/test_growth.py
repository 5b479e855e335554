"""Many contigs, and many variants at one position, cost no more than their number."""

import time

import numpy as np
import pandas as pd
import pytest
from cohorts import write_vcf

from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.pool import Pool
from plainqtl.variants.screening import Fate, Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantReader

SAMPLES = list("abcd")


def fates_of(folder, sites):
    """The fate of a record at each (position, ALT), and the CPU time that finding them took."""
    calls = ["0/0", "0/1", "1/1", "0/1"]
    records = [
        ["1", str(pos), f"id{i}", "A", alt, ".", ".", ".", "GT", *calls]
        for i, (pos, alt) in enumerate(sites)
    ]
    path = write_vcf(folder / "x.vcf", SAMPLES, records)
    with Pool(1) as pool:
        screen = Screen(VariantSettings(), np.full((1, 4), 0.5))
        reader = VariantReader(Genotypes([path], "GT", pool), SAMPLES, screen, pool)
        start = time.process_time()
        fates = [piece.records.fates for piece in reader.read("1", 0, LAST_POSITION)]
        return np.concatenate(fates), time.process_time() - start


@pytest.mark.parametrize("seed", range(4))
def test_repeats_are_found_across_pieces(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", 100 * 3**seed)
    rng = np.random.default_rng(seed)
    positions = np.sort(rng.geometric(0.15, 300)).tolist()
    sites = [(pos, "C" * rng.integers(1, 15)) for pos in positions]
    fates, _ = fates_of(tmp_path, sites)
    expected = [site in sites[:index] for index, site in enumerate(sites)]
    assert list(fates == Fate.repeated_record) == expected


def test_variants_at_one_position_take_linear_time(tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.genotypes.lines.PIECE_BYTES", 20_000)
    alleles = [f"{index:b}".replace("0", "C").replace("1", "T") for index in range(100_000)]
    fates_of(tmp_path, [(1, "C")])  # compiles
    _, spread_out = fates_of(tmp_path, [(10_000 * i, alt) for i, alt in enumerate(alleles)])
    fates, together = fates_of(tmp_path, [(1, alt) for alt in alleles])
    assert (fates == Fate.tested).all()
    assert together < 4 * spread_out


def test_many_contigs_share_few_files(cohort, tmp_path, monkeypatch):
    """Every file of pairs names all the contigs, so one file for each would cost their square."""
    cohort.genes.chrom = [f"scaffold{index}" for index in range(150)]
    cohort.variants.chrom = [f"scaffold{index // 4}" for index in range(600)]
    cohort.variants.pos = np.repeat(cohort.genes.end.to_numpy(), 4) + np.arange(600) % 4
    bundled = cohort.run(tmp_path / "bundled")
    assert len(list((bundled.folder / "pairs.parquet").iterdir())) == 64
    monkeypatch.setattr("plainqtl.pipeline.resuming._MOST_BUNDLES", 1000)
    apart = cohort.run(tmp_path / "apart")
    pd.testing.assert_frame_equal(bundled.genes, apart.genes, check_exact=True)
    pairs = [run.pairs.set_index(["phenotype_id", "pos"]).sort_index() for run in (bundled, apart)]
    pd.testing.assert_frame_equal(*pairs, check_exact=True)
