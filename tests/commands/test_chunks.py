"""However the work is cut, the result is that of `run`; and `adjust` takes nothing else."""

import shutil

import numpy as np
import pandas as pd
import pytest
from cohorts import Run, assert_same, simulate

import plainqtl
from plainqtl import InputError, UsageError
from plainqtl.runtime.pool import Pool

FAST = {"null_samples": 200}


def test_the_four_stages_equal_run(inputs, default_run, tmp_path):
    assert default_run.summary["settings"]["model"] == "cmk"
    assert default_run.summary["settings"]["null"] == "interchrom"
    fit = plainqtl.fit_covariates(out=tmp_path / "fit.parquet", **inputs)
    scan = {"genotypes": inputs["genotypes"], "fit": fit}
    pairs = plainqtl.call_cis(out=tmp_path / "pairs.parquet", **scan)
    null = plainqtl.calibrate_null(out=tmp_path / "null.parquet", **scan)
    chained = Run(plainqtl.adjust([null, pairs], fit=fit, out=tmp_path))
    assert_same(chained, default_run)
    assert chained.summary == default_run.summary
    assert {x.name for x in tmp_path.iterdir()} == {x.name for x in default_run.folder.iterdir()}


@pytest.mark.parametrize("threads", [1, 3, 9])
def test_threads_change_nothing(threads, inputs, default_run, tmp_path):
    assert_same(Run(plainqtl.run(out=tmp_path, threads=threads, **inputs)), default_run)


def test_many_threads_scan_fewer_chromosomes_at_once_if_memory_is_short(
    tiny, tmp_path, monkeypatch
):
    abreast, counts = Pool.abreast, []
    monkeypatch.setattr(Pool, "abreast", lambda *x: (counts.append(x[-1]), abreast(*x)))
    roomy = tiny.run(tmp_path / "roomy", threads=9, kinship="none")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert_same(tiny.run(tmp_path / "tight", threads=9, kinship="none"), roomy)
    assert counts == [4, 1]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A fit with its genotypes, the whole run, and its three chunks."""
    folder = tmp_path_factory.mktemp("study")
    files = simulate().write(folder)
    fit = plainqtl.fit_covariates(out=folder / "fit.parquet", model="cmk", **files)
    scan = {"genotypes": files["genotypes"], "fit": fit, "null": "interchrom"} | FAST
    chunks = [plainqtl.run(out=folder / f"c{k}", chunk=f"{k}/3", **scan) for k in (1, 2, 3)]
    return scan, Run(plainqtl.run(out=folder / "whole", **scan)), chunks


@pytest.mark.parametrize(
    ("count", "null"), [(1, "interchrom"), (7, "interchrom"), (4, "permutation")]
)
def test_chunks_equal_the_whole(count, null, study, tmp_path):
    scan = study[0] | {"null": null}
    whole = Run(plainqtl.run(out=tmp_path / "whole", **scan))
    chunks = [
        plainqtl.run(out=tmp_path / str(k), chunk=f"{k}/{count}", **scan)
        for k in range(count, 0, -1)
    ]
    joined = Run(plainqtl.adjust(chunks, fit=scan["fit"], out=tmp_path / "joined"))
    assert_same(joined, whole, 2e-4)
    assert joined.summary["variants"] == whole.summary["variants"]
    sizes = [len(pd.read_parquet(chunk / "null.parquet")) for chunk in chunks]
    assert max(sizes) < 2 * min(sizes)


def test_more_chunks_than_genes(tiny, tmp_path):
    few = tiny.with_genes([0, 7])
    whole, files = few.run(tmp_path), few.write(tmp_path)
    scan = {"genotypes": files["genotypes"], "fit": whole.folder / "fit.parquet"}
    made = [
        function(out=tmp_path / f"{name}{k}.parquet", chunk=f"{k}/5", **scan, **options)
        for k in range(1, 6)
        for function, name, options in (
            (plainqtl.call_cis, "pairs", {}),
            (plainqtl.calibrate_null, "null", FAST),
        )
    ]
    pairs = [pd.read_parquet(path) for path in made[::2]]
    assert sum(table.empty for table in pairs) == 3
    assert all(list(table) == list(whole.pairs) for table in pairs)
    assert_same(Run(plainqtl.adjust(made, fit=scan["fit"], out=tmp_path / "joined")), whole)


def test_a_region_selects_by_start_and_clips_nothing(study, tmp_path):
    scan, whole, _ = study
    on = whole.genes[whole.genes.chrom == "chr2"].tss.sort_values()
    part = Run(plainqtl.run(out=tmp_path, region=f"chr2:{on.iloc[5]}-{on.iloc[20]}", **scan))
    assert list(part.genes.index) == list(on.index[5:21])
    expected = whole.genes.loc[part.genes.index]
    assert part.genes[["variant_id", "num_var"]].equals(expected[["variant_id", "num_var"]])
    np.testing.assert_allclose(part.genes.pval_beta, expected.pval_beta, rtol=2e-4)
    assert part.warned("covers only 16")


def test_missing_and_repeated_chunks(study, tmp_path):
    scan, _, chunks = study
    with pytest.raises(InputError, match="Missing: chunk 2/3"):
        plainqtl.adjust(chunks[::2], fit=scan["fit"], out=tmp_path / "out")
    with pytest.raises(InputError, match=r"repeated.*chunk 2/3"):
        plainqtl.adjust([*chunks, chunks[1]], fit=scan["fit"], out=tmp_path / "out")
    with pytest.raises(InputError, match="No pairs file"):
        plainqtl.adjust([c / "null.parquet" for c in chunks], fit=scan["fit"], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    partial = plainqtl.adjust(chunks[::2], fit=scan["fit"], out=tmp_path, allow_partial=True)
    assert Run(partial).warned("covers only")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maf": 0.05}, "--maf 0.05"),
        ({"seed": 1}, "--seed 1"),
        ({"null_samples": 99}, "--null-samples 99"),
        ("fit", "another fit"),
        ("genotypes", "other genotypes"),
        ("spelling", "other genotypes"),
    ],
)
def test_foreign_chunks(change, message, study, cohort, tmp_path):
    scan, _, chunks = study
    cohort.values[0, 0] += 10
    cohort.dosages[0, 0] = np.nan
    if change == "spelling":
        cohort.variants.chrom = cohort.variants.chrom.str[3:]
    files = cohort.write(tmp_path)
    if change == "fit":
        change = {"fit": plainqtl.fit_covariates(out=tmp_path / "fit", model="cmk", **files)}
    elif isinstance(change, str):
        change = {"genotypes": files["genotypes"]}
    foreign = plainqtl.run(out=tmp_path / "foreign", chunk="3/3", **scan | change)
    with pytest.raises(InputError, match=f"foreign.*{message}"):
        plainqtl.adjust([*chunks[:2], foreign], fit=scan["fit"], out=tmp_path / "out")


def test_a_damaged_chunk(study, tmp_path):
    scan, _, chunks = study
    copy = shutil.copytree(chunks[2], tmp_path / "copy")
    part = next((copy / "pairs.parquet").iterdir())
    part.write_bytes(part.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated or damaged"):
        plainqtl.adjust([*chunks[:2], copy], fit=scan["fit"], out=tmp_path / "out")


def test_a_fit_with_ungenotyped_samples(study, cohort, tmp_path):
    fewer = cohort.with_samples(range(60)).write(tmp_path)["genotypes"]
    with pytest.raises(InputError, match="fit-covariates --genotypes"):
        plainqtl.call_cis(genotypes=fewer, fit=study[0]["fit"], out=tmp_path / "pairs")


@pytest.mark.parametrize("chunk", ["0/3", "4/3", "1", "a/b"])
def test_malformed_chunk(chunk, study, tmp_path):
    with pytest.raises(UsageError, match="K/N"):
        plainqtl.run(out=tmp_path, chunk=chunk, **study[0])
