"""No command replaces or removes an input, or a file that it did not write, even if told to."""

import os
import shutil

import pandas as pd
import pytest
from cohorts import TESTDATA, simulate

import plainqtl
from plainqtl import OutputError

COHORT = {"samples": 20, "genes": 4, "variants": 10}
COUNTS = {"counts": TESTDATA / "counts.gct.gz", "genes": TESTDATA / "genes.gtf.gz"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A small cohort's files, and a run of them."""
    folder = tmp_path_factory.mktemp("made")
    files = simulate(genes=30, variants=60).write(folder)
    return files, plainqtl.run(out=folder / "run", null_samples=50, **files)


def command_for(name, files, run):
    """What writes the file of this name into the folder that it is given."""
    fit = {"genotypes": files["genotypes"], "fit": run / "fit.parquet"}
    expression = {"expression": files["expression"]}
    single = {
        "a-fit.parquet": lambda **to: plainqtl.fit_covariates(**expression, **to),
        "a-pairs.parquet": lambda **to: plainqtl.call_cis(**fit, **to),
        "signals.parquet": lambda **to: plainqtl.call_independent(run, **to),
        "filled.bed": lambda **to: plainqtl.impute(**expression, **to),
        "normal.bed.gz": lambda **to: plainqtl.normalize(**COUNTS, **to),
        "gene.": lambda **to: plainqtl.plot(run, gene="GENE000001", **to),
        "both": lambda **to: plainqtl.compare([run, run], **to),
    }
    for start, command in single.items():
        if name.startswith(start):
            out = name.removesuffix(".tbi").removesuffix(".csi")
            return lambda folder: command(out=folder / out, overwrite=True)
    whole = lambda **to: plainqtl.run(**fit, null_samples=50, **to)  # noqa: E731
    if name.startswith("run."):
        whole = lambda **to: plainqtl.export(run, format="gtex", **to)  # noqa: E731
    elif name.startswith("models"):
        whole = lambda **to: plainqtl.evaluate(**expression, models="shrinkage", **to)  # noqa: E731
    elif name in ("covariates.tsv", "genotypes.vcf.gz", "expression.bed.gz.tbi"):
        whole = lambda **to: plainqtl.simulate(**COHORT, **to)  # noqa: E731
    return lambda folder: whole(out=folder, overwrite=True)


@pytest.mark.parametrize(
    "name",
    """report.html summary.json genes.parquet fit.parquet pairs.parquet/notes.txt
    pairs.parquet/.notes a-fit.parquet a-pairs.parquet signals.parquet filled.bed normal.bed.gz
    normal.bed.gz.csi gene.png gene.pdf gene.svg both.html both.tsv both.png run.gtex.json
    run.egenes.txt.gz models.png models.parquet covariates.tsv genotypes.vcf.gz
    expression.bed.gz.tbi""".split(),  # noqa: SIM905
)
def test_a_users_file_survives_and_our_own_is_replaced(made, tmp_path, name):
    command, path = command_for(name, *made), tmp_path / name
    path.parent.mkdir(exist_ok=True)
    path.write_text('{"mine": 1}')
    with pytest.raises(OutputError, match="not even --overwrite"):
        command(tmp_path)
    assert path.read_text() == '{"mine": 1}'
    assert [found for found in tmp_path.rglob("*") if found.is_file()] == [path]
    path.unlink()
    command(tmp_path)
    command(tmp_path)


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg"])
def test_another_picture_of_ours_needs_only_overwrite(made, tmp_path, suffix):
    out = plainqtl.plot(made[1], gene="GENE000001", out=tmp_path / f"gene{suffix}")
    before = out.read_bytes()
    with pytest.raises(OutputError, match="give --overwrite"):
        plainqtl.plot(made[1], gene="GENE000002", out=out)
    assert plainqtl.plot(made[1], gene="GENE000002", out=out, overwrite=True).read_bytes() != before


def test_a_users_file_that_this_run_does_not_write_is_left_alone(made, tmp_path):
    pd.DataFrame({"mine": [1]}).to_parquet(tmp_path / "groups.parquet")
    plainqtl.run(out=tmp_path, overwrite=True, null_samples=50, **made[0])
    assert list(pd.read_parquet(tmp_path / "groups.parquet")) == ["mine"]


def test_inputs_survive_though_they_are_ours(made, tmp_path):
    bed = plainqtl.normalize(out=tmp_path / "a.bed", **COUNTS)
    (tmp_path / "link.bed").symlink_to(bed)
    with pytest.raises(OutputError, match="one of the inputs"):
        plainqtl.impute(expression=tmp_path / "link.bed", out=bed, overwrite=True)
    run = shutil.copytree(made[1], tmp_path / "run")
    with pytest.raises(OutputError, match="one of the inputs"):
        plainqtl.compare([run, made[1]], out=run / "report.html", overwrite=True)

    (run / ".plainqtl-work").mkdir()
    fit = shutil.copy(run / "fit.parquet", run / ".plainqtl-work")
    with pytest.raises(OutputError, match="in a work folder"):
        plainqtl.run(genotypes=made[0]["genotypes"], fit=fit, out=run, overwrite=True)


def test_a_bed_with_our_headings_is_not_thereby_ours(tmp_path):
    ours = plainqtl.normalize(out=tmp_path / "ours.bed", **COUNTS)
    if "user.plainqtl" not in getattr(os, "listxattr", lambda _: [])(ours):
        pytest.skip("this file system has no extended attributes")
    theirs = tmp_path / "theirs.bed"
    theirs.write_text("".join(ours.read_text().splitlines(keepends=True)[:5]))
    with pytest.raises(OutputError, match="not even --overwrite"):
        plainqtl.normalize(out=theirs, overwrite=True, **COUNTS)
    plainqtl.impute(expression=theirs, out=ours, overwrite=True)
    assert len(ours.read_text().splitlines()) == 5


def test_an_edited_export_survives(made, tmp_path):
    options = {"format": "coloc", "gene": "GENE000001", "out": tmp_path, "overwrite": True}
    plainqtl.export(made[1], **options)
    (tmp_path / "run.loci.tsv").write_text("my own choice of loci")
    with pytest.raises(OutputError, match="has changed since"):
        plainqtl.export(made[1], **options)
