"""The words of a command line, checked before the parser can drop one of them.

The parser keeps only the last value of a flag, and takes any word at all for a flag's value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from plainqtl.errors import UsageError, some
from plainqtl.runtime.log import log

# Two values of these ask for both things, whereas a second value of a setting overrides the first.
_SUBJECTS = {
    "--expression", "--counts", "--tpm", "--genes", "--fit", "--samples", "--sample-map",
    "--phenotype-groups", "--interaction", "--region", "--chunk", "--gene", "--variant", "--format",
    "--gwas", "--cells",
}  # fmt: skip
_BESIDE_FOLDERS = ("--gene", "--genotypes")


class _Run(NamedTuple):
    """A flag with its value, and the bare words that follow it."""

    flag: str
    value: str
    after: list[str]


@dataclass
class Words:
    values: dict[str, list[str]] = field(default_factory=dict)  # of each flag; a switch has none
    runs: list[_Run] = field(default_factory=list)
    bare: int = 0  # the words that are neither a flag nor its value


def check_words(words: Sequence[str], parameters: Sequence[Any]) -> set[str]:
    """Refuse or warn of whatever would be dropped. Returns the names of the parameters typed."""
    options = {
        flag: parameter
        for parameter in parameters
        if parameter.param_type_name == "option"
        for flag in parameter.opts
    }
    found = _sort(words, options)
    if found is None or {"-h", "--help"} & found.values.keys():
        return set()
    _refuse_extra_words(found, parameters, options)
    for flag, values in found.values.items():
        if len(set(values)) > 1 and not options[flag].multiple:
            _report_repeat(flag, values, options[flag])
    return {options[flag].name for flag in found.values}


def _sort(words: Sequence[str], options: dict[str, Any]) -> Words | None:
    """None if a flag is unknown or lacks its value, which the parser itself will say."""
    found = Words()
    after: list[str] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if word == "--":
            found.bare += len(rest)
            break
        if not word.startswith("-") or word == "-":
            after.append(word)
            found.bare += 1
            continue
        flag, equals, value = word.partition("=")
        if flag not in options:
            return None
        values = found.values.setdefault(flag, [])
        after = []
        if options[flag].is_flag:
            continue
        if not equals:
            if not rest:
                return None
            value = rest.pop(0)
            if value.partition("=")[0] in options:
                raise UsageError(f"{flag} needs a value, and is followed by the flag {value}.")
        values.append(value)
        found.runs.append(_Run(flag, value, after))
    return found


def _refuse_extra_words(found: Words, parameters: Sequence[Any], options: dict[str, Any]) -> None:
    """Several values after one flag, as the shell makes of a pattern such as chr*.vcf.gz."""
    counts = [item.nargs for item in parameters if item.param_type_name == "argument"]
    runs = [run for run in found.runs if run.after]
    if -1 in counts:  # any number of folders may follow, but what is none was meant for the flag
        runs = [x for x in runs if x.flag in _BESIDE_FOLDERS and not Path(x.after[0]).is_dir()]
    if found.bare <= sum(map(abs, counts)) or not runs:
        return
    flag, value, after = max(runs, key=lambda run: (len(run.after), options[run.flag].multiple))
    cause = f"{flag} takes one value, and is followed by {some([value, *after], 3)}."
    if not options[flag].multiple:
        raise UsageError(f"{cause} Give one, in quotes if it holds a space.")
    fix = f"Repeat the flag for each: {flag} {value} {flag} {after[0]}."
    if flag == "--genotypes":
        fix += " In bash, --genotypes=chr{1..22}.vcf.gz does that."
    elif options[flag].metavar == "GLOB":
        fix += " Put a pattern in quotes, or the shell expands it."
    raise UsageError(f"{cause} {fix}")


def _report_repeat(flag: str, values: list[str], option: Any) -> None:
    cause = f"{flag} is given {len(values)} times ({some(values)})"
    is_count = option.metavar == "N"  # as are `simulate`'s --samples and --genes
    if flag in _SUBJECTS and not is_count:
        raise UsageError(f"{cause}, and takes one value. Give one, or run the command for each.")
    log.warning("%s. Only the last, %s, is used.", cause, values[-1])
