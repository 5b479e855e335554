"""Which algebra suits a study of so many genes and samples."""

MANY_SAMPLES = 3000


def many_samples(samples: int) -> bool:
    """Whether samples x samples matrices are to be avoided, and `--model auto` has one at most."""
    return samples > MANY_SAMPLES


def fits_in_gene_space(genes: int, samples: int, dimensions: int) -> bool:
    return many_samples(samples) and genes < dimensions


def scans_in_gene_space(genes: int, samples: int) -> bool:
    """With more genes, a triangle between the samples is smaller than the genes themselves."""
    return many_samples(samples) and 2 * genes <= samples
