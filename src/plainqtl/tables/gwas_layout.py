"""Which column of a GWAS's summary statistics is which."""

from dataclasses import dataclass
from pathlib import Path

from plainqtl.errors import InputError, UsageError, some
from plainqtl.tables.headings import plain

# Each role's headings, as `plain` spells them. An earlier one is preferred: BOLT-LMM's GENPOS is in
# morgans and stands beside BP, while REGENIE's is the position.
_ROLES = {
    "chrom": ("hm_chrom", "chromosome", "chrom", "chr", "chr_name"),
    "pos": ("hm_pos", "base_pair_location", "bp", "pos", "position", "genpos"),
    "beta": ("hm_beta", "beta", "effect", "b", "log_or", "logor"),
    "odds_ratio": ("hm_odds_ratio", "odds_ratio", "or", "hazard_ratio"),
    "se": ("standard_error", "se", "sebeta", "log_or_se", "stderr", "se_beta"),
    "ci_lower": ("ci_lower", "l95"),
    "ci_upper": ("ci_upper", "u95"),
    "p": ("p_value", "pval", "p", "pvalue", "p_bolt_lmm_inf", "p_bolt_lmm", "p_linreg"),
    "log10_p": ("neg_log_10_p_value", "neg_log10_p", "log10p", "log10_p", "mlogp"),
    "frequency": ("hm_effect_allele_frequency", "effect_allele_frequency", "a1_freq", "a1freq",
                  "af_alt", "af_allele2", "eaf", "freq1", "af1"),
    "n": ("n", "obs_ct", "sample_size", "n_total"),
    "test": ("test",),
}  # fmt: skip
_ALLELES = (
    ("hm_effect_allele", "hm_other_allele"),
    ("effect_allele", "other_allele"),
    ("effect_allele", "non_effect_allele"),
    ("ea", "nea"),
    ("ea", "oa"),
    ("allele1", "allele0"),
    ("allele1", "allele2"),
    ("a1", "a2"),
    ("a1", "a0"),
)
_EFFECT_HEADINGS = ("a1", "effect_allele", "ea", "tested_allele")
# In the GWAS Catalog's older harmonised files, these still refer to the authors' alleles.
_UNHARMONISED = ("beta", "odds_ratio", "hazard_ratio", "effect_allele_frequency")
_OF_CASES = ("af_alt_cases", "a1freq_cases", "n_cases", "n_case", "af_case", "firth")
_OF_SAIGE = {"af_allele2", "ac_allele2", "tstat", "markerid", "p_value_na"}
_OF_METAL = {"markername", "freq1", "direction", "stderr"}
_RIVALS = {"beta": "odds_ratio", "odds_ratio": "beta", "p": "log10_p", "log10_p": "p"}
ROLES = (*_ROLES, "effect_allele", "other_allele")


@dataclass(frozen=True)
class GwasLayout:
    """Without an `other_allele`, it is whichever of `ref` and `alt` is not the effect allele."""

    header: list[str]
    columns: dict[str, int]  # by role
    mentions_cases: bool

    @classmethod
    def of(cls, header: list[str], stated: list[str], path: Path) -> "GwasLayout":
        """`stated` are the user's ROLE=HEADING."""
        headings = [plain(heading) for heading in header]
        if "hm_effect_allele" in headings:
            headings = ["" if heading in _UNHARMONISED else heading for heading in headings]
        columns = allele_columns(headings)
        for role, names in _ROLES.items():
            if present := [name for name in names if name in headings]:
                columns[role] = headings.index(present[0])
        own = dict(_stated(entry, header, path) for entry in stated)
        if not own.keys() & {"effect_allele", "other_allele"}:
            _require_known_effect_allele(columns, header, path)
        columns = _overruled(columns, own)
        layout = cls(header, columns, any(name in headings for name in _OF_CASES))
        layout._require_enough(path)
        return layout

    def describe(self) -> str:
        return ", ".join(f"{role}={self.header[column]}" for role, column in self.columns.items())

    def _require_enough(self, path: Path) -> None:
        has = self.columns.keys()
        needs = {
            "chrom": "chrom" in has,
            "pos": "pos" in has,
            "effect_allele": "effect_allele" in has,
            "other_allele": "other_allele" in has or "ref" in has,
            "beta (or odds_ratio)": bool(has & {"beta", "odds_ratio"}),
            "se (or p)": bool(has & {"se", "p", "log10_p"}) or has >= {"ci_lower", "ci_upper"},
        }
        if lacking := [role for role, is_met in needs.items() if not is_met]:
            raise InputError(
                f"{path}: no column was recognised as {some(lacking, 6)}. Its columns are "
                f"{some(self.header, 20)}. Name one as in "
                f"--gwas-column {lacking[0].split()[0]}=HEADING."
            )


def allele_columns(headings: list[str]) -> dict[str, int]:
    """`effect_allele`, with `other_allele` or with `ref` and `alt`, as far as they are there."""
    pairs = list(_ALLELES)
    if _OF_SAIGE.intersection(headings):  # SAIGE's effect is of its second allele
        pairs.insert(0, ("allele2", "allele1"))
    for effect, other in pairs:
        if effect in headings and other in headings:
            return {"effect_allele": headings.index(effect), "other_allele": headings.index(other)}
    columns = {name: headings.index(name) for name in ("ref", "alt") if name in headings}
    named = [headings.index(name) for name in _EFFECT_HEADINGS if name in headings]
    if len(columns) < 2:
        return {"effect_allele": named[0]} if named else {}
    return columns | {"effect_allele": named[0] if named else columns["alt"]}


def could_be_either(alleles: list[str], headings: list[str]) -> bool:
    """Whether the `headings` leave open which of these two is the effect allele."""
    tells_program = (_OF_SAIGE | _OF_METAL).intersection(headings)
    return set(alleles) == {"allele1", "allele2"} and not tells_program


def _require_known_effect_allele(columns: dict[str, int], header: list[str], path: Path) -> None:
    headings = [plain(heading) for heading in header]
    alleles = [
        header[columns[role]] for role in ("effect_allele", "other_allele") if role in columns
    ]
    if could_be_either(list(map(plain, alleles)), headings):
        raise InputError(
            f"{path} does not show whose effects it gives: METAL's are of Allele1, and SAIGE's of "
            f"Allele2. Give --gwas-column effect_allele={alleles[0]} or effect_allele={alleles[1]}."
        )


def _overruled(guessed: dict[str, int], stated: dict[str, int]) -> dict[str, int]:
    """A stated role displaces its rival, and whatever its column was taken for."""
    columns = dict(guessed)
    if "other_allele" in guessed and "effect_allele" in guessed:
        swapped = {
            "effect_allele": guessed["other_allele"],
            "other_allele": guessed["effect_allele"],
        }
        if swapped.items() & stated.items():
            columns |= swapped
    rivals = {_RIVALS.get(role) for role in stated}
    kept = {
        role: column
        for role, column in columns.items()
        if role in ("ref", "alt") or (role not in rivals and column not in stated.values())
    }
    return kept | stated


def _stated(entry: str, header: list[str], path: Path) -> tuple[str, int]:
    role, _, heading = entry.partition("=")
    if role not in ROLES or not heading:
        raise UsageError(
            f"--gwas-column must be ROLE=HEADING, not {entry!r}. The roles are {', '.join(ROLES)}."
        )
    for column, own in enumerate(header):
        if heading in (own, own.lstrip("#")):
            return role, column
    raise InputError(f"{path} has no column {heading}. It has {some(header, 20)}.")
