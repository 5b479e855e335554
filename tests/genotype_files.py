"""Read genotype files back as arrays, and convert them with other people's programs."""

import shutil
import subprocess

import numpy as np
import pytest

from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.pool import Pool


def program(name, *arguments):
    """The output of an outside program; the test is skipped where it is not installed."""
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    command = [name, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def to_bcf(vcf, indexed=True, kind="b"):
    target = vcf.with_suffix(f".{kind}{indexed:d}.bcf")
    program("bcftools", "view", f"-O{kind}", "-o", target, vcf)
    if indexed:
        program("bcftools", "index", target)
    return target


def to_plink(vcf, kind, *import_options):
    prefix = vcf.with_suffix(f".{kind}_set")
    flags = ["--output-chr", "chrM", "--threads", 1, "--memory", 1000, "--out", prefix]
    program("plink2", "--vcf", vcf, *import_options, f"--make-{kind}", *flags)
    return vcf.with_suffix(f".{kind}_set.{kind}")


def read_all(path, field="auto", samples=None):
    """(contig, position, REF, ALT) of each row, and the dosages."""
    keys, rows = [], []
    with Pool(1) as pool:
        source = Genotypes([path], field, pool)
        for contig in source.contigs:
            for piece in source.pieces(contig, 0, LAST_POSITION, samples or source.samples):
                block = piece()
                alleles = block.ref.to_pylist(), block.alt.to_pylist()
                keys += [(contig, *key) for key in zip(block.pos.tolist(), *alleles, strict=True)]
                rows.append(block.dosages)
    return keys, np.concatenate(rows)
