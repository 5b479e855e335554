"""No argument is dropped in silence: each is used, refused or warned about."""

import dataclasses
import inspect
import io
import shutil

import pandas as pd
import pytest
from cohorts import TESTDATA, Run
from typer.main import get_command
from typer.testing import CliRunner

import plainqtl
from plainqtl import UsageError, options
from plainqtl.cli.main import app
from plainqtl.cli.words import check_words
from plainqtl.values import frame_of

COMMANDS = get_command(app).commands
FLAGS = [
    (name, parameter.opts[0])
    for name, command in COMMANDS.items()
    for parameter in command.params
    if parameter.param_type_name == "option" and not parameter.is_flag
]


def program(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def parameter_of(command, flag):
    return next(item for item in COMMANDS[command].params if flag in item.opts)


@pytest.mark.parametrize(("command", "flag"), FLAGS)
def test_every_flag_given_twice_is_used_refused_or_warned_about(command, flag, caplog):
    parameters = COMMANDS[command].params
    check_words([flag, "a", flag, "a"], parameters)
    assert not caplog.text
    try:
        check_words([flag, "a", f"{flag}=b"], parameters)
    except UsageError as error:
        assert f"{flag} is given 2 times (a, b)" in str(error)
    else:
        warned = f"{flag} is given 2 times (a, b). Only the last, b," in caplog.text
        assert warned != parameter_of(command, flag).multiple


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --expression a --expression b", "--expression is given 2 times"),
        ("run --region chr1 --region chr2", "--region is given 2 times"),
        ("plot DIR --gene a --variant a --variant b", "--variant is given 2 times"),
        ("run --genotypes a b c --out x", "--genotypes a --genotypes b"),
        ("run --expression a b", "--expression takes one value"),
        ("export --gene a b DIR", "--gene a --gene b"),
        ("call-independent DIR --merge a b", "--merge a --merge b"),
        ("run --exclude-covariates a1 a2", "Put a pattern in quotes"),
        ("simulate --out --overwrite", "--out needs a value"),
        ("run --genotypes g --expression e --out x --region 1,2", "one chromosome"),
    ],
)
def test_refused_command_lines(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = program(*words.split())
    assert result.exit_code == 2 and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_last_value_of_a_setting_still_counts(tiny, tmp_path):
    files = [word for name, path in tiny.write(tmp_path).items() for word in (f"--{name}", path)]
    settings = ["--null-samples", 200, "--maf", 0.3, "--maf", 0.1, "--quiet"]
    result = program("run", *files, *settings, "--out", tmp_path / "out")
    assert result.exit_code == 0 and "Warning: --maf is given 2 times" in result.stderr
    assert "no effect" not in result.stderr
    assert Run(tmp_path / "out").summary["settings"]["maf"] == 0.1


def test_a_flag_at_its_default_is_still_noticed(default_run, inputs, tmp_path):
    fit = ["--fit", default_run.folder / "fit.parquet", "--genotypes", inputs["genotypes"]]
    idle = ["--genotype-pcs", 0, "--fdr", 0.05]
    result = program("run", *fit, *idle, "--chunk", "1/100", "--out", tmp_path)
    assert result.exit_code == 0
    assert "--genotype-pcs has no effect with --fit" in result.stderr
    assert "--fdr has no effect on a chunk" in result.stderr


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"interaction_maf": 0.1}, "--interaction-maf has no effect without"),
        ({"interaction_null_samples": 50}, "--interaction-null-samples has no effect without"),
        ({"model": "pca", "factors": 2, "leave_out": "gene"}, "--leave-out has no effect under"),
        ({"covariate_ids": "genotypes"}, "--covariate-ids has no effect without"),
        ({"covariates": None, "missing_covariates": "drop"}, "--missing-covariates has no effect"),
        ({"model": "mixture", "clusters": 16}, "--clusters 16 is more than the 15 genes"),
        ({"model": "auto"}, "rank-normalised all the same"),
    ],
)
def test_run_says_what_it_does_not_use(given, message, tiny, tmp_path):
    assert not tiny.run(tmp_path / "a", model="none").warned(message)
    assert tiny.run(tmp_path / "b", **{"model": "none"} | given).warned(message)


def test_more_null_samples_than_decoys(cohort, tmp_path):
    options = {"null": "interchrom", "model": "none"}
    assert not cohort.run(tmp_path / "a", null_samples=100, **options).warned("--null-samples")
    found = cohort.run(tmp_path / "b", null_samples=101, **options)
    assert found.warned("get only 100") and found.genes.n_null.max() == 100


def test_the_null_fit_does_not_reach_the_interaction(tiny, tmp_path):
    tiny.covariates.loc["age"].to_csv(age := tmp_path / "age.csv", index_label="ID")
    found = tiny.run(tmp_path, interaction=age, interaction_null_samples=50, null_fit="fastqtl")
    assert found.warned("--null-fit has no effect on the interaction test")


def test_the_other_commands_say_what_they_do_not_use(tiny, tmp_path, caplog):
    run, files = tiny.run(tmp_path, window=500_000), tiny.write(tmp_path)
    genotypes, expression = files["genotypes"], files["expression"]
    first, *_, last = run.genes.query("status == 'tested'").sort_values("chrom").index
    counts = {"counts": TESTDATA / "counts.gct.gz", "genes": TESTDATA / "genes.gtf.gz"}
    chunk = plainqtl.call_independent(run.folder, chunk="1/1")
    other = shutil.copytree(run.folder, tmp_path / "other")
    calls = {
        "--min-tpm has no effect": lambda out: plainqtl.normalize(**counts, min_tpm=1, out=out),
        "--genotype-field has no effect": lambda out: plainqtl.fit_covariates(
            **files, genotype_field="GT", kinship="none", out=out
        ),
        "--leave-out has no effect": lambda out: plainqtl.impute(
            expression=expression, method="mean", leave_out="chromosome", out=out
        ),
        "--genotypes has no effect with --merge": lambda out: plainqtl.call_independent(
            run.folder, merge=chunk, genotypes=genotypes, out=out
        ),
        "--genotypes has no effect on a comparison": lambda out: plainqtl.compare(
            [run.folder, other], genotypes=genotypes, out=f"{out}.tsv"
        ),
        "--genotypes has no effect with --format gtex": lambda out: plainqtl.export(
            run.folder, format="gtex", genotypes=genotypes, out=out
        ),
        "--ld-format has no effect": lambda out: plainqtl.export(
            run.folder, ld_format="text", out=out
        ),
        "only the 500,000 bases that it tested": lambda out: plainqtl.export(
            run.folder, format="susie", gene=first, window=500_001, out=out
        ),
        f"outside --region, and are left out: {last}": lambda out: plainqtl.export(
            run.folder, gene=[first, last], region="chr1", out=out
        ),
        "--genotyped has no effect": lambda out: plainqtl.simulate(
            samples=10, genes=4, variants=10, chromosomes=2, genotyped=3, out=out
        ),
    }
    for number, (message, call) in enumerate(calls.items()):
        assert message not in caplog.text
        call(tmp_path / str(number))
        assert message in caplog.text


FRAME = pd.DataFrame({"a": [1.0], "b": [2.0]})
FUNCTIONS = [getattr(plainqtl, command.replace("-", "_")) for command in COMMANDS]
NAMED = [
    (function, name)
    for function in FUNCTIONS
    for name, parameter in inspect.signature(function.__wrapped__).parameters.items()
    if name != "options" and "DataFrame" not in str(parameter.annotation)
]
GROUPS = {
    group for name in dir(options) if name.endswith("_OPTIONS") for group in getattr(options, name)
}
FIELDS = sorted(((g, item.name) for g in GROUPS for item in dataclasses.fields(g)), key=str)


@pytest.mark.parametrize(("function", "name"), NAMED)
def test_only_a_table_argument_takes_a_dataframe(function, name):
    parameters = inspect.signature(function).parameters.values()
    needed = {x.name: "x" for x in parameters if x.default is x.empty and x.name != "options"}
    with pytest.raises(UsageError, match=f"{name} must be .* DataFrame"):
        function(**needed | {name: FRAME})


@pytest.mark.parametrize(("group", "name"), FIELDS)
@pytest.mark.parametrize("value", [FRAME, FRAME.a, {"a": "b"}], ids=["frame", "series", "dict"])
def test_an_option_takes_a_dataframe_if_it_takes_a_file(group, name, value):
    (item,) = (item for item in dataclasses.fields(group) if item.name == name)
    takes_file = "Path" in str(item.type) or "FILE" in (item.metadata["metavar"] or "")
    if takes_file and name != "work_dir" and not isinstance(value, dict):
        assert frame_of(getattr(group(**{name: value}), name)) is value
        return
    with pytest.raises(UsageError, match=name.replace("_", "[-_]")):
        group(**{name: value})


@pytest.mark.parametrize("command", COMMANDS)
def test_a_function_shows_the_flags_of_its_command(command):
    function = getattr(plainqtl, command.replace("-", "_"))
    shown = set(inspect.signature(function).parameters)
    assert "quiet" in shown and "\nquiet\n" in function.__doc__
    if "options" not in shown:
        assert shown == {parameter.name for parameter in COMMANDS[command].params} - {"debug"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"covariates": [FRAME, {}]}, r"covariates\[1\] must be a path or a pandas DataFrame"),
        ({"expression": FRAME.to_numpy()}, "expression must be a path or .* not .* ndarray"),
        ({"genotypes": FRAME.a}, "genotypes must be a path, not .* Series"),
        ({"windows": 5}, "Unknown option: windows. Did you mean window?"),
        ({"quiet": "no"}, "quiet must be True or False"),
        ({"covariates": io.StringIO("a\nb\n")}, "covariates must be a path"),
        ({"sample_map": ["a", "b"]}, "sample_map must be a path"),
        ({"region": ["chr1", "chr2"]}, "region must be one string"),
        ({"overwrite": "False"}, "overwrite must be True or False"),
        ({"window": float("inf")}, "--window must be a whole number"),
    ],
)
def test_python_values_of_the_wrong_kind(given, message, inputs, tmp_path):
    with pytest.raises(UsageError, match=message):
        plainqtl.run(out=tmp_path, **inputs | given)
