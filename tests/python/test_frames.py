"""A DataFrame gives what its file gives, in whichever way a notebook holds it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from cohorts import TESTDATA, Run, assert_same

import plainqtl
from plainqtl import InputError, OutputError, UsageError
from plainqtl.fitting.cohort import read_cohort
from plainqtl.options import FIT_OPTIONS
from plainqtl.pipeline import resuming
from plainqtl.settings import Options
from plainqtl.tables.annotation import read_annotation
from plainqtl.tables.gene_names import Annotation
from plainqtl.tables.gwas import GwasFile
from plainqtl.tables.kinship_files import read_kinship
from plainqtl.tables.settings import GeneSettings
from plainqtl.values import checked_table, checked_tables

QUICK = {"null_samples": 50, "threads": 1}


def read(expression, covariates=(), **options):
    """All that a fit takes from its tables."""
    path, settings = checked_table("expression", expression), Options(options, FIT_OPTIONS)
    annotation = Annotation.of(path, settings[GeneSettings].genes)
    cohort = read_cohort(path, checked_tables("covariates", covariates), settings, None, annotation)
    data, known = cohort.expression, cohort.covariates
    return data.genes.to_csv(), data.samples, data.values.tobytes(), known.names, known.values.data


def saved(frame, path, **how):
    frame.to_csv(path, sep="\t", **how)
    return path


def filtered(frame):
    """With the index that sorting and filtering leave."""
    return frame.set_axis(np.random.default_rng(0).permutation(len(frame)) + 1)


def matrix(cohort):
    return pd.DataFrame(cohort.values, cohort.genes.phenotype_id, cohort.samples)


@pytest.fixture(params=["named", "numbered"])
def people(request, tiny):
    """Samples with numbers for ids can be mistaken for row numbers."""
    if request.param == "numbered":
        tiny.samples = list(range(1, len(tiny.samples) + 1))
        tiny.covariates.columns = tiny.samples
    return tiny


def test_expression_in_every_shape(people, tmp_path):
    bed, samples = people.bed(), people.samples
    expected = read(saved(bed, tmp_path / "e.bed", index=False))
    by_id = bed.set_index("phenotype_id")
    shapes = [
        bed,
        by_id,
        by_id.rename_axis(None),
        bed.set_index("phenotype_id", drop=False),
        filtered(bed[::-1]),
        bed.convert_dtypes(),
        bed.convert_dtypes(dtype_backend="pyarrow"),
        bed.astype(object),
        bed.astype(str),
        bed.astype({"#chr": "category", "phenotype_id": "category", "start": float}),
        bed.astype(dict.fromkeys(samples, np.float32)),  # it has few enough digits
        bed.astype(dict.fromkeys(samples, pd.SparseDtype(float))),
    ]
    for number, frame in enumerate(shapes):
        before = frame.copy(deep=True)
        assert read(frame) == expected, number
        pd.testing.assert_frame_equal(frame, before, check_exact=True)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_digit_is_as_in_the_saved_file(dtype, tiny, tmp_path):
    random = np.random.default_rng(1)
    sizes = 10.0 ** random.integers(-20, 20, (len(tiny.values), 1))
    tiny.values = (random.normal(size=tiny.values.shape) * sizes).astype(dtype)
    tiny.covariates.iloc[0] = random.normal(size=len(tiny.samples))
    frames = tiny.bed(), tiny.covariates.astype(dtype)
    files = saved(frames[0], tmp_path / "e", index=False), saved(frames[1], tmp_path / "c")
    assert read(*frames) == read(*files)


def test_tensorqtls_frames(people):
    positions = people.genes.set_index("phenotype_id").rename(columns={"chrom": "chr"})
    tss = positions[["chr", "end"]].rename(columns={"end": "pos"})
    expected = read(people.bed(), people.covariates)
    for genes in (tss, tss.rename_axis(None), tss.rename(columns={"pos": "tss"})):
        assert read(matrix(people), people.covariates.T.rename_axis("ID"), genes=genes) == expected


def test_covariates_in_every_shape(people, tmp_path):
    wide = people.covariates.T.assign(
        batch=np.resize(["a", "b", "c"], 70), smokes=np.arange(70) % 5 == 0
    ).rename_axis("person")
    bed = people.bed()
    expected = read(bed, saved(wide, tmp_path / "c.tsv"))
    assert expected[3] == ["age", "batch=b", "batch=c", "sex", "smokes=True"]
    shapes = [
        wide,
        wide.rename_axis(None),
        wide.T,
        wide.reset_index(),
        filtered(wide.reset_index(names="ID")),
        filtered(wide.T.reset_index(names="name")),
        wide.convert_dtypes(),
        wide.astype({"batch": "category", "smokes": "boolean"}),
        [wide[["age", "sex"]].T, wide.batch, saved(wide.smokes, tmp_path / "s.tsv")],
        pd.Series([tmp_path / "c.tsv"]),
    ]
    for number, frame in enumerate(shapes):
        assert read(bed, frame) == expected, number
    assert read(bed, wide.batch)[3] == ["batch=b", "batch=c"]


def test_row_numbers_are_not_taken_for_ids_in_silence(tiny, caplog):
    tiny.samples = list(range(1, 71))
    ages = pd.DataFrame({"who": tiny.samples, "age": np.linspace(20.1, 60.1, 70)})
    with pytest.raises(InputError, match="could each be the sample ids"):
        read(tiny.bed(), filtered(ages))
    with pytest.raises(InputError, match="No sample is shared"):
        read(tiny.bed(), ages[["age"]])
    read(tiny.bed(), filtered(ages[["age"]]))
    assert "index of <DataFrame covariates> are taken for sample ids" in caplog.text


def test_a_categorical_of_numbers_is_categories(tiny):
    plates = pd.Series(np.arange(70) % 3, tiny.samples, name="plate")
    declared = read(tiny.bed(), plates, categorical="plate")
    assert read(tiny.bed(), plates.astype("category")) == declared != read(tiny.bed(), plates)


@pytest.mark.parametrize(
    ("gap", "dtype"), [(np.nan, float), (None, object), (pd.NA, object), (pd.NA, "Float64")]
)
def test_missing_values(gap, dtype, tiny, tmp_path):
    bed, covariates = tiny.bed(), tiny.covariates.T.astype(dtype)
    bed = bed.astype(dict.fromkeys(tiny.samples, dtype))
    bed.iloc[2, 9] = covariates.iloc[3, 0] = gap
    with pytest.raises(InputError, match=f"<DataFrame covariates>: .* age of {tiny.samples[3]}"):
        read(bed, covariates)
    files = saved(bed, tmp_path / "e", index=False), saved(covariates, tmp_path / "c")
    dropping = {"missing_covariates": "drop"}
    assert read(bed, covariates, **dropping) == read(*files, **dropping)


def test_lists_and_maps_of_samples(people, tmp_path, caplog):
    bed, chosen = people.bed(), people.samples[5:40]
    expected = read(
        bed, samples=saved(pd.Series(chosen), tmp_path / "s", index=False, header=False)
    )
    assert len(expected[1]) == 35
    table = pd.DataFrame({"IID": chosen, "site": "x"})
    column = filtered(pd.Series(chosen, name="kept"))
    lists = [chosen, set(chosen), np.array(chosen), pd.Index(chosen), column, column.rename(1)]
    for number, ids in enumerate(
        [*lists, column.to_frame(), filtered(table), table.set_index("IID")]
    ):
        assert read(bed, samples=ids) == expected, number
    assert not caplog.text
    with pytest.raises(InputError, match="No sample is shared"):
        read(bed, samples=pd.Series(np.arange(70) < 30, people.samples))

    donors = pd.Series([*range(101, 170), None], people.samples)  # the gap makes them floats
    pairs = donors.rename_axis("sample").reset_index(name="donor")
    for mapping in (donors, pairs, filtered(pairs), pairs.set_axis([0, 1], axis=1)):
        assert read(bed, sample_map=mapping)[1] == [str(donor) for donor in range(101, 170)]


def test_annotations(tmp_path):
    bed = pd.DataFrame([["1", 10, 90, "a", 0, "+"], ["2", 20, 70, "b", 0, "-"]])
    path = saved(bed, tmp_path / "genes.bed", index=False, header=False)
    table = bed.set_axis(["chr", "start", "end", "gene_id", "score", "strand"], axis=1)
    for frame in (bed, filtered(bed), table.assign(start=table.start + 1).set_index("gene_id")):
        assert read_annotation(checked_table("genes", frame)) == read_annotation(path)
    with pytest.raises(InputError, match="header=None"):
        read_annotation(checked_table("genes", pd.read_table(path)))


def test_kinship(people):
    square = pd.DataFrame(np.eye(70), people.samples, people.samples)
    square.iloc[3, 8] = square.iloc[8, 3] = 0.5
    one, other = people.samples[3], people.samples[8]
    pairs = pd.DataFrame({"IID1": [one], "IID2": [other], "KINSHIP": [0.25]})
    for frame in (square, square[::-1], square.reset_index(), square.reset_index(drop=True), pairs):
        (found,) = read_kinship(checked_table("kinship", frame))
        (first,), (second,) = found.first, found.second
        assert (found.people[first], found.people[second]) == (str(one), str(other))
        assert list(found.coefficients) == [0.25]


def test_gwas():
    def rows(source):
        pieces = GwasFile(checked_table("gwas", source), []).pieces()
        return [(piece.chromosomes.to_pylist(), piece.rows.tobytes()) for piece in pieces]

    path = TESTDATA / "gwas.tsv.gz"
    frame = pd.read_table(path, engine="pyarrow")
    assert rows(frame) == rows(filtered(frame).assign(note='a\t"b')) == rows(path)
    frame = frame.astype({"beta": object})
    frame.loc[4, "beta"] = "high"
    with pytest.raises(InputError, match="<DataFrame gwas>, row 5: beta is 'high'"):
        rows(frame)


def test_faults_name_the_argument(tiny):
    bed, values = tiny.bed(), matrix(tiny)
    genes = tiny.genes.rename(columns={"phenotype_id": "gene_id"})
    worded = bed.astype(object)
    worded.iloc[2, 5] = "high"
    faults = {
        f"<DataFrame expression>, row 3, column {tiny.samples[1]}: 'high' is not": worded,
        "<DataFrame expression>: gene .* more than once": pd.concat([bed, bed[:1]]),
        "<DataFrame expression>: sample .* more than once": bed.iloc[:, [*range(9), 8]],
        "<DataFrame expression> has a header but no rows": bed[:0],
        "<DataFrame expression> is empty": pd.DataFrame(),
        "<DataFrame expression> has no gene ids": values.reset_index(drop=True),
        "default numbers for headings": values.set_axis(range(70), axis=1),
    }
    for message, frame in faults.items():
        with pytest.raises(InputError, match=message):
            read(frame, genes=genes)
    with pytest.raises(InputError, match="<DataFrame expression>: not an expression BED"):
        read(values)
    with pytest.raises(InputError, match=r"<Series covariates\[1\]>"):
        read(bed, [tiny.covariates, pd.Series({"nobody": 1.5})])
    for frame in (bed.set_index(["#chr", "start"]), pd.concat({"blood": values}, axis=1)):
        with pytest.raises(UsageError, match="expression has a MultiIndex"):
            read(frame)


def test_a_run_and_its_follow_ups(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = cohort.with_genes(list(range(0, 150, 5)))
    ids, samples = cohort.genes.phenotype_id, cohort.samples
    frames = {
        "phenotype_groups": pd.Series(cohort.genes.chrom.to_numpy(), ids),
        "interaction": pd.Series(np.arange(70) % 2, samples, name="treated"),
        "prior": pd.Series(
            np.arange(600) % 7 / 3, cohort.variants.id.rename("variant_id"), name="weight"
        ),
        "kinship": pd.DataFrame(np.eye(70), samples, samples),
    }
    files = {name: saved(frame, tmp_path / name) for name, frame in frames.items()}
    given = cohort.write(tmp_path) | QUICK | {"interaction_null_samples": 20}
    from_files = Run(plainqtl.run(out="files", **given | files))
    frames |= {"expression": cohort.bed(), "covariates": cohort.covariates}
    plainqtl.run(out="made", **given | frames)
    from_frames = Run(shutil.move("made", "frames"))
    assert_same(from_files, from_frames)
    for name in ("groups", "interaction_genes"):
        assert from_files.table(name).equals(from_frames.table(name))
    assert from_frames.summary["fit"] == from_files.summary["fit"]
    assert from_frames.summary["inputs"]["covariates"] == ["<DataFrame covariates>"]
    assert from_frames.summary["inputs"]["kinship"] == "<DataFrame kinship>"

    counts = np.rint(50 * np.exp(matrix(cohort) / 3)).astype(int)
    for run, table in ((from_files, saved(counts, tmp_path / "counts")), (from_frames, counts)):
        plainqtl.fine_map(run.folder, gene=ids[:2], threads=1)
        plainqtl.fold_change(run.folder, counts=table, gene=ids[:2], threads=1)
    for name in ("pips", "fold_changes"):
        assert len(from_files.table(name)) and from_files.table(name).equals(
            from_frames.table(name)
        )
    plainqtl.fold_change("frames", counts=counts.copy(), gene=ids[:2], threads=1)
    counts.iloc[0, 0] += 1
    with pytest.raises(OutputError, match=r"--counts frame .* --overwrite"):
        plainqtl.fold_change("frames", counts=counts, gene=ids[:2], threads=1)
    exported = plainqtl.export("frames", out="exported", genes=filtered(ids[3:5]), threads=1)
    pairs = pd.concat(map(pd.read_parquet, exported.glob("*.cis_qtl_pairs.*")))
    assert set(pairs.phenotype_id) == set(ids[3:5])


def test_a_changed_frame_is_neither_resumed_nor_taken_for_the_same(
    tiny, tmp_path, monkeypatch, caplog
):
    caplog.set_level("INFO", "plainqtl")
    bed = tiny.bed()
    given = tiny.write(tmp_path) | QUICK | {"expression": bed, "out": tmp_path / "out"}

    def interrupted():
        def interrupt(*_):
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(resuming.Pieces, "scan", interrupt)
            plainqtl.run(**given)
        return "Resuming" in caplog.text

    interrupted()
    bed.iloc[0, 4] += 5
    assert not interrupted()
    assert interrupted()
    plainqtl.run(**given)
    plainqtl.run(**given | {"expression": bed[::-1]})
    bed.iloc[0, 4] -= 5
    with pytest.raises(OutputError, match="another fit"):
        plainqtl.run(**given)


def test_normalize_and_impute(tiny, tmp_path):
    counts = np.rint(50 * np.exp(matrix(tiny) / 3)).astype(int)
    genes = tiny.genes.rename(columns={"phenotype_id": "gene_id"})
    frames = {"counts": counts, "tpm": counts / 8, "genes": genes}
    files = {name: saved(frame, tmp_path / name) for name, frame in frames.items()}
    first = plainqtl.normalize(out=tmp_path / "a.bed", **frames)
    assert first.read_bytes() == plainqtl.normalize(out=tmp_path / "b.bed", **files).read_bytes()
    bed = tiny.bed()
    bed.iloc[1, 6] = np.nan
    filled = plainqtl.impute(expression=bed, out=tmp_path / "c.bed", method="mean")
    assert pd.read_table(filled).iloc[:, 4:].notna().all(axis=None) and np.isnan(bed.iloc[1, 6])
