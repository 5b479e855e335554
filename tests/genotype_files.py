"""Read genotype files back as arrays, and convert them with other people's programs."""

import shutil
import sqlite3
import struct
import subprocess
import zlib
from contextlib import closing
from pathlib import Path

import bgen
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


def read_all(path, field="auto", samples=None, start=0):
    """(contig, position, REF, ALT) of each row, and the dosages."""
    keys, rows = [], []
    with Pool(1) as pool:
        source = Genotypes([path], field, pool)
        for contig in source.contigs:
            for piece in source.pieces(contig, start, LAST_POSITION, samples or source.samples):
                block = piece()
                block = block.take(np.flatnonzero(block.pos >= start))
                alleles = block.ref.to_pylist(), block.alt.to_pylist()
                keys += [(contig, *key) for key in zip(block.pos.tolist(), *alleles, strict=True)]
                rows.append(block.dosages)
    return keys, np.concatenate(rows) if rows else np.empty((0, 0))


def write_bgen(path, samples, variants, bits=8, compressed=True):
    """BGEN 1.2 written from its specification. `samples` is a list of ids, or only their number.

    A variant is (chrom, pos, rsid, alleles, phased, cells). A cell is (ploidy, probabilities),
    without those that the format leaves out; or (ploidy, their number) if the sample is missing.
    """

    def counted(text, width="H"):
        return struct.pack(f"<{width}", len(text)) + text.encode()

    named = not isinstance(samples, int)
    count = len(samples) if named else samples
    flags = compressed | 2 << 2 | named << 31
    head = struct.pack("<III4sI", 20, len(variants), count, b"bgen", flags)
    if named:
        ids = b"".join(map(counted, samples))
        head += struct.pack("<II", 8 + len(ids), count) + ids
    content = struct.pack("<I", len(head)) + head
    for chrom, pos, rsid, alleles, phased, cells in variants:
        ploidies = [ploidy for ploidy, _ in cells]
        data = struct.pack("<IHBB", count, len(alleles), min(ploidies), max(ploidies))
        data += bytes(ploidy + 128 * isinstance(shares, int) for ploidy, shares in cells)
        data += bytes([phased, bits])
        shares = [x for _, own in cells for x in ([0] * own if isinstance(own, int) else own)]
        packed = sum(round(x * (2**bits - 1)) << bits * i for i, x in enumerate(shares))
        data += packed.to_bytes(-(-bits * len(shares) // 8), "little")
        if compressed:
            data = struct.pack("<I", len(data)) + zlib.compress(data)
        content += counted("") + counted(rsid) + counted(chrom)
        content += struct.pack("<IH", pos, len(alleles))
        content += b"".join(counted(allele, "I") for allele in alleles)
        content += struct.pack("<I", len(data)) + data
    path.write_bytes(content)
    return path


def to_bgen(vcf, version="1.2", *import_options, indexed=False):
    prefix = vcf.with_suffix(f".bgen{version[-1]}_set")
    flags = ["--output-chr", "chrM", "--threads", 1, "--memory", 1000, "--out", prefix]
    export = ["--export", f"bgen-{version}", "ref-first"]
    program("plink2", "--vcf", vcf, *import_options, *export, *flags)
    path = Path(f"{prefix}.bgen")
    return with_bgi(path) if indexed else path


def with_bgi(path):
    """Index a BGEN, with the table that bgenix writes."""
    with closing(sqlite3.connect(f"{path}.bgi")) as base, bgen.BgenReader(str(path)) as file:
        rows = [
            (x.chrom, x.pos, x.rsid, x.fileoffset, x.next_variant_offset - x.fileoffset)
            for x in file
        ]
        base.execute(
            "CREATE TABLE Variant (chromosome TEXT, position INT, rsid TEXT, "
            "file_start_position INT, size_in_bytes INT)"
        )
        base.executemany("INSERT INTO Variant VALUES (?, ?, ?, ?, ?)", sorted(rows))
        base.commit()
    return path
