"""What an annotation says of one gene."""

from typing import NamedTuple

from plainqtl.tables.strands import UNKNOWN


class Site(NamedTuple):
    """A transcription start site, or the reason why a record gives none.

    A doubtful record is an error only once its gene is needed: annotations list many that are not.
    """

    chrom: str
    tss: int  # counted from 1
    strand: str = UNKNOWN
    fault: str = ""  # the message that refuses it
    unstranded: bool = False  # the fault is only that the strand is unknown


def site_of(name: str, chrom: str, start: int, end: int, strand: str, place: str) -> Site:
    """The site of a gene from `start` to `end`, both counted from 1, on the line at `place`."""
    if start > end:
        cause = f"the start of gene {name} is after its end. Give the lower position first."
        return faulty(chrom, f"{place}: {cause}")
    if strand == UNKNOWN and start != end:
        cause = f"gene {name} spans many bases and has no strand (+ or -), so its TSS is unknown."
        return faulty(chrom, f"{place}: {cause}")._replace(unstranded=True)
    tss = end if strand == "-" else start
    if tss < 1:
        return faulty(chrom, f"{place}: gene {name} starts at 0, where this format counts from 1.")
    return Site(chrom, tss, strand)


def faulty(chrom: str, message: str) -> Site:
    return Site(chrom, 0, UNKNOWN, message)
