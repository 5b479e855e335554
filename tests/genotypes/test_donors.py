import numpy as np

from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.pool import Pool


def test_a_donor_may_stand_for_several_samples(tiny, tmp_path):
    genotypes = Genotypes([tiny.write(tmp_path)["genotypes"]], "auto", Pool(1))
    columns = [5, 2, 5, 0]
    contig = genotypes.contigs[0]
    pieces = genotypes.pieces(contig, 0, 10**9, [tiny.samples[i] for i in columns])
    found = np.concatenate([piece().dosages for piece in pieces])
    np.testing.assert_array_equal(found, tiny.dosages[tiny.variants.chrom == contig][:, columns])
