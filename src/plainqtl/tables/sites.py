"""What an annotation says of one gene."""

from dataclasses import dataclass, field, replace

from plainqtl.tables.strands import UNKNOWN


@dataclass(frozen=True, order=True)
class Site:
    """A transcription start site, or the reason why a record gives none.

    A doubtful record is an error only once its gene is needed: annotations list many that are not.
    Records that differ only in the gene's name or extent give the same site.
    """

    chrom: str
    tss: int  # counted from 1
    strand: str = UNKNOWN
    fault: str = ""  # the message that refuses it
    unstranded: bool = False  # the fault is only that the strand is unknown
    body: tuple[int, int] | None = field(default=None, compare=False)  # its first and last base
    symbol: str | None = field(default=None, compare=False)


def site_of(
    name: str, chrom: str, start: int, end: int, strand: str, place: str, symbol: str | None = None
) -> Site:
    """The site of a gene from `start` to `end`, both counted from 1, on the line at `place`."""
    if start > end:
        cause = f"the start of gene {name} is after its end. Give the lower position first."
        return faulty(chrom, f"{place}: {cause}")
    if strand == UNKNOWN and start != end:
        cause = f"gene {name} spans many bases and has no strand (+ or -), so its TSS is unknown."
        site = faulty(chrom, f"{place}: {cause}")
        return replace(site, unstranded=True, body=(start, end), symbol=symbol)
    tss = end if strand == "-" else start
    if tss < 1:
        return faulty(chrom, f"{place}: gene {name} starts at 0, where this format counts from 1.")
    return Site(chrom, tss, strand, body=(start, end), symbol=symbol)


def faulty(chrom: str, message: str) -> Site:
    return Site(chrom, 0, UNKNOWN, message)
