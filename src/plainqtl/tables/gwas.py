"""A GWAS's summary statistics, read a piece at a time."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv
from scipy import special

from plainqtl.errors import InputError
from plainqtl.limits import LAST_POSITION
from plainqtl.tables.alleles import allele_codes
from plainqtl.tables.gwas_layout import GwasLayout
from plainqtl.tables.text import DECOMPRESSION_ERRORS, damaged, open_decompressed
from plainqtl.values import frame_of

# `effect` and `other` are allele codes, and `beta` is of `effect`; for an odds ratio it is the log.
# `se` is 0 where the file has only a p-value of 0.
ROW = np.dtype(
    [
        *(("pos", "i4"), ("effect", "i8"), ("other", "i8")),
        *(("beta", "f8"), ("se", "f8"), ("frequency", "f4"), ("n", "f4")),
        ("of_alt", "i1"),  # 1 if the file calls `effect` ALT, −1 if REF, and 0 if it does not say
    ]
)
_PIECE_BYTES = 1 << 24
_LONGEST_LINE = 1 << 20
_TEXT_ROLES = ("chrom", "effect_allele", "other_allele", "ref", "alt", "test", "p")
_MISSING = ["", ".", "-", "NA", "#NA", "N/A", "n/a", "NaN", "nan", "-nan", "NULL", "null", "None"]
_SCIENTIFIC = r"^<?\s*(?P<digits>\d*\.?\d+)\.?(?:[eE]\+?(?P<power>-?\d+))?$"
_ADDITIVE = r"(?i)^ADD(-WGR-\w+|-CONDTL)?$"
_WIDTH_OF_INTERVAL = 2 * 1.959964  # standard errors, at 95%
_FEWEST_JUDGED = 100
_ROUNDING = 1e-3
_CLEAREST = 0.9  # the quantile of |z| above which a rounded p-value tells it well
_MOST_COMPARED = 1000  # of each piece's rows


class Piece(NamedTuple):
    chromosomes: pa.DictionaryArray
    rows: np.ndarray  # of ROW


class GwasFile:
    """`left_out` and `z_ratios` fill up as the `pieces` are read."""

    def __init__(self, path: Path, stated: list[str]) -> None:
        self.path = path
        self.left_out: Counter[str] = Counter()  # rows, by the reason
        self.z_ratios: list[np.ndarray] = []  # of beta/se to the z of the p-value, for some rows
        self.has_odds_ratios = False
        try:
            with open_decompressed(path) as file:
                _, line = self._header(file)
        except DECOMPRESSION_ERRORS as error:
            raise damaged(path, error) from error
        self._separator = next((mark for mark in "\t,;" if mark in line), " ")
        cells = line.split() if self._separator == " " else line.split(self._separator)
        self.layout = GwasLayout.of([cell.strip('" \r\n') for cell in cells], stated, path)

    def _header(self, file: IO[bytes]) -> tuple[int, str]:
        """Its line's number and its text. A line of remarks starts with ## or with a # alone."""
        for number, raw in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
            line = raw.decode("utf-8-sig", "replace")
            if "\0" in line or raw.startswith(b"PAR1"):
                raise InputError(f"{self.path} is not a text table. Save it as tab-separated text.")
            if line.strip() and not line.startswith(("##", "# ")):
                return number, line
        raise InputError(f"{self.path} has no header.")

    def pieces(self) -> Iterator[Piece]:
        try:
            with open_decompressed(self.path) as file:
                lines, _ = self._header(file)
                while text := file.read(_PIECE_BYTES) + file.readline(_LONGEST_LINE):
                    if text.strip():
                        yield self._piece(self._parse(text, lines))
                    lines += text.count(b"\n")
        except DECOMPRESSION_ERRORS as error:
            raise damaged(self.path, error) from error

    def _parse(self, text: bytes, lines_before: int) -> dict[str, pa.Array]:
        """The column of each role."""
        if self._separator == " " and (b"  " in text or b" \n" in text or b"\n " in text):
            text = re.sub(rb" *\r?\n *", b"\n", re.sub(rb" +", b" ", text)).strip(b" ")
        roles = self.layout.columns
        kinds = {
            str(column): pa.string() if role in _TEXT_ROLES else pa.float64()
            for role, column in roles.items()
        }
        names = [str(column) for column in range(len(self.layout.header))]
        try:
            table = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                csv.ParseOptions(delimiter=self._separator, invalid_row_handler=_skip_if_blank),
                csv.ConvertOptions(
                    column_types=kinds,
                    include_columns=list(kinds),
                    null_values=_MISSING,
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid as error:
            raise self._fault(str(error), lines_before) from error
        return {role: table[str(column)].combine_chunks() for role, column in roles.items()}

    def _fault(self, message: str, lines_before: int) -> InputError:
        row = re.search(r"Row #(\d+)", message)
        place = f"line {lines_before + int(row[1])}" if row else f"after line {lines_before}"
        if row and frame_of(self.path) is not None:
            place = f"row {lines_before + int(row[1]) - 1}"
        cause = message[:200]
        if found := re.search(r"column #(\d+).*invalid value '(.*)'", message):
            cause = f"{self.layout.header[int(found[1])]} is {found[2][:40]!r}, which is no number."
        elif found := re.search(r"Expected (\d+) columns, got (\d+)", message):
            cause = f"it has {found[2]} cells, and the header {found[1]}. Is the file cut short?"
        return InputError(f"{self.path}, {place}: {cause}")

    def _piece(self, cells: dict[str, pa.Array]) -> Piece:
        size = len(cells["pos"])

        def numbers(role: str) -> np.ndarray:
            if role not in cells:
                return np.full(size, np.nan)
            return cells[role].to_numpy(zero_copy_only=False)

        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            is_ratio = np.isnan(numbers("beta")) & ~np.isnan(numbers("odds_ratio"))
            self.has_odds_ratios |= bool(is_ratio.any())
            beta = np.where(is_ratio, np.log(numbers("odds_ratio")), numbers("beta"))
            ends = np.array([numbers("ci_lower"), numbers("ci_upper")])
            logged = np.abs(np.log(ends).mean(axis=0) - beta) < np.abs(ends.mean(axis=0) - beta)
            width = np.ptp(np.where(is_ratio | logged, np.log(ends), ends), axis=0)
            se = self._errors(beta, numbers("se"), cells)
            has_no_height = (se == 0) & np.isnan(numbers("se"))
            se = np.where(~(se > 0) & (width > 0), width / _WIDTH_OF_INTERVAL, se)
        self._require_betas(beta[~is_ratio])

        pos = numbers("pos")
        effect, other = _alleles(cells)
        is_placed = (pos >= 1) & (pos <= LAST_POSITION) & _is_present(cells["chrom"])
        reasons = {
            "are of another test than the additive one": ~_is_additive(cells, size),
            "have no position": ~is_placed | (pos != np.rint(pos)),
            "lack an allele": ~_is_present(effect) | ~_is_present(other),
            "have no effect with an error": ~np.isfinite(beta + se) | ~((se > 0) | has_no_height),
        }
        kept = np.ones(size, bool)
        for reason, applies in reasons.items():
            self.left_out[reason] += int((kept & applies).sum())
            kept &= ~applies
        codes = allele_codes(effect)
        of_alt = np.zeros(size)
        if "ref" in cells:
            of_alt = np.where(codes == allele_codes(cells["ref"]), -1, 1)
        columns = (
            pos,
            codes,
            allele_codes(other),
            beta,
            se,
            numbers("frequency"),
            numbers("n"),
            of_alt,
        )
        rows = np.empty(kept.sum(), ROW)
        for name, values in zip(ROW.names or (), columns, strict=True):
            rows[name] = values[kept]
        return Piece(cells["chrom"].filter(kept).dictionary_encode(), rows)

    def _require_betas(self, betas: np.ndarray) -> None:
        betas = betas[np.isfinite(betas)]
        if len(betas) >= _FEWEST_JUDGED and betas.min() > 0 and 0.8 < np.median(betas) < 1.25:
            heading = self.layout.header[self.layout.columns["beta"]]
            raise InputError(
                f"{self.path}: the values of {heading} are all positive and near 1, like odds "
                f"ratios. If they are, give --gwas-column odds_ratio={heading}."
            )

    def _errors(
        self, beta: np.ndarray, stated: np.ndarray, cells: dict[str, pa.Array]
    ) -> np.ndarray:
        """Where the file has none, the one that its p-value implies."""
        sizes = np.abs(beta / stated)
        clear = np.flatnonzero(sizes > np.nanquantile([0, *sizes[:_MOST_COMPARED]], _CLEAREST))
        clear = clear[:_MOST_COMPARED]
        ratios = sizes[clear] / self._z_of_pvalues(cells, clear)
        self.z_ratios.append(ratios[np.isfinite(ratios) & (ratios > 0)])
        absent = np.flatnonzero(np.isnan(stated))
        z = self._z_of_pvalues(cells, absent)
        implied = np.abs(beta[absent]) / z
        errors = stated.copy()
        errors[absent] = np.where(np.isfinite(implied) & (implied > 0), implied, np.nan)
        errors[absent[np.isposinf(z)]] = 0
        return errors

    def _z_of_pvalues(self, cells: dict[str, pa.Array], rows: np.ndarray) -> np.ndarray:
        """|z|, or NaN where there is no p-value."""
        log10 = _log10_pvalues(cells, rows)
        if (log10 > _ROUNDING).any():
            heading = self.layout.header[self.layout.columns["p"]]
            raise InputError(
                f"{self.path}: {heading} has values above 1, and so is no p-value. If it is "
                f"−log10 p, give --gwas-column log10_p={heading}."
            )
        return -special.ndtri_exp(np.minimum(log10, 0) * np.log(10) - np.log(2))


def _skip_if_blank(row: Any) -> str:
    return "error" if row.text.strip() else "skip"


def _is_present(cells: pa.Array) -> np.ndarray:
    return cells.is_valid().to_numpy(zero_copy_only=False)


def _is_additive(cells: dict[str, pa.Array], size: int) -> np.ndarray:
    """plink2 gives each covariate a row too."""
    if "test" not in cells:
        return np.ones(size, bool)
    matches = pc.match_substring_regex(cells["test"], _ADDITIVE).fill_null(True)
    return matches.to_numpy(zero_copy_only=False)


def _alleles(cells: dict[str, pa.Array]) -> tuple[pa.Array, pa.Array]:
    effect = cells["effect_allele"]
    if "other_allele" in cells:
        return effect, cells["other_allele"]
    is_ref = pc.equal(pc.ascii_upper(effect), pc.ascii_upper(cells["ref"]))
    return effect, pc.if_else(is_ref, cells["alt"], cells["ref"])


def _log10_pvalues(cells: dict[str, pa.Array], rows: np.ndarray) -> np.ndarray:
    """From their text, as they may be smaller than any float. NaN where there is none."""
    log10 = np.full(len(rows), np.nan)
    if "p" in cells:
        parts = pc.extract_regex(cells["p"].take(rows), _SCIENTIFIC).flatten()
        digits, power = (pc.if_else(pc.equal(part, ""), "0", part) for part in parts)
        digits, power = (
            x.cast(pa.float64()).to_numpy(zero_copy_only=False) for x in (digits, power)
        )
        log10 = np.log10(digits) + power
    if "log10_p" in cells:
        stated = -np.abs(cells["log10_p"].take(rows).to_numpy(zero_copy_only=False))
        log10 = np.where(np.isnan(stated), log10, stated)
    return log10
