"""A family's id is no covariate, and NA is no group or donor."""

import numpy as np
import pandas as pd
import pytest
from cohorts import Run, assert_same
from forms import FORMS, save

import plainqtl
from plainqtl import InputError
from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.groups import read_groups
from plainqtl.tables.samples import SampleNames, name_samples
from plainqtl.tables.settings import CovariateSettings

SAMPLES = [f"S{i}" for i in range(8)]
FAMILIES = [1001, 1001, 1002, 1002, 1003, 1003, 1004, 1004]
PCS = np.random.default_rng(0).normal(0, 0.1, (2, 8)).round(6)
COMPONENTS = {"PC1": PCS[0], "PC2": PCS[1]}
PLINK = {"FID": FAMILIES, "IID": SAMPLES} | COMPONENTS


def rows(columns):
    return [list(columns), *zip(*columns.values(), strict=True)]


def read(path, samples=SAMPLES, **settings):
    file = read_covariate_file(path, samples, SampleNames({}, {}))
    return encode_covariates([file], samples, CovariateSettings(**settings))


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize(
    ("heading", "ids"),
    [
        *((heading, FAMILIES) for heading in ("FID", "#FID", "fid", "FID.x", "Family ID", "famid")),
        ("FID", [f"fam{number}" for number in FAMILIES]),
        ("subject_id", range(500, 508)),
        ("X", [2, 3, 5, 8, 9, 10, 11, 14]),
        ("Unnamed: 0", range(8)),
    ],
)
def test_other_ids_are_no_covariates(heading, ids, place, tmp_path, caplog):
    caplog.set_level("INFO")
    columns = list(({"IID": SAMPLES} | COMPONENTS).items())
    columns.insert(place, (heading, ids))
    found = read(save(rows(dict(columns)), tmp_path / "table"))
    assert found.names == ["PC1", "PC2"] and f"{heading} holds ids" in caplog.text
    np.testing.assert_array_equal(found.values, PCS)


def test_a_row_of_family_ids_is_no_covariate(tmp_path):
    table = [["ID", *SAMPLES], ["FID", *FAMILIES], ["PC1", *PCS[0]], ["PC2", *PCS[1]]]
    np.testing.assert_array_equal(read(save(table, tmp_path / "table")).values, PCS)


def test_families_can_be_asked_for_as_categories(tmp_path):
    found = read(save(rows(PLINK), tmp_path / "table"), categorical=["FID"])
    assert found.names == ["FID=1002", "FID=1003", "FID=1004", "PC1", "PC2"]


def test_numbers_that_look_like_codes_get_a_warning(tmp_path, caplog):
    found = read(save(rows({"ID": SAMPLES, "family": FAMILIES}), tmp_path / "table"))
    assert list(found.values[0]) == FAMILIES and "--categorical family" in caplog.text


def test_a_psam_has_no_parents_for_covariates_and_no_sex_0(tmp_path):
    psam = {"#IID": SAMPLES, "PAT": range(8), "MAT": range(8), "SEX": [1, 2, 0, 1] * 2}
    found = read(save(rows(psam), tmp_path / "table"))
    np.testing.assert_array_equal(found.values, [[1, 2, np.nan, 1] * 2])


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"Parquet", "R row numbers"}))
@pytest.mark.parametrize("first", [0, 1], ids=["all known", "the first not in the expression"])
def test_an_eigenvec_without_a_header(first, form, tmp_path):
    found = read(save(rows(PLINK)[1:], tmp_path / "plink.eigenvec", form), SAMPLES[first:])
    assert found.names == ["PC1", "PC2"]
    np.testing.assert_array_equal(found.values, PCS[:, first:])


@pytest.mark.parametrize("families", [FAMILIES, SAMPLES, [0] * 8])
@pytest.mark.parametrize("first", [0, 1])
def test_gctas_covariates_without_a_header(first, families, tmp_path):
    table = list(zip(families, SAMPLES, range(30, 38), strict=True))
    found = read(save(table, tmp_path / "age.qcovar"), SAMPLES[first:])
    assert found.names == ["COV1"] and list(found.values[0]) == list(range(30 + first, 38))


def test_numbered_families_of_numbered_samples(tmp_path):
    ids, families = list("12345678"), list("87654321")
    table = list(zip(families, ids, *PCS, strict=True))
    np.testing.assert_array_equal(read(save(table, tmp_path / "a.eigenvec"), ids).values, PCS)
    with pytest.raises(InputError, match="has no header"):
        read(save(table, tmp_path / "a.txt"), ids)
    headed = save([["fid", "sample", "PC1", "PC2"], *table], tmp_path / "b.txt")
    np.testing.assert_array_equal(read(headed, ids).values, PCS)


def test_numbers_for_names_are_still_a_header(tmp_path):
    for header in (["", 0, 1], ["ID", 0.5, 2], [0, 1, 2], ["person", 1, 2]):
        table = [header, *zip(SAMPLES, *PCS, strict=True)]
        np.testing.assert_array_equal(read(save(table, tmp_path / "table")).values, PCS)


def test_a_list_of_numbered_samples_in_numbered_families(tmp_path):
    ids, table = list("123456"), [[1, 4], [2, 5], [3, 6]]

    def chosen(table):
        return list(name_samples(ids, {}, save(table, tmp_path / "keep"), tmp_path))

    assert chosen([["#FID", "IID"], *table]) == chosen([["", "x"], *table]) == list("456")
    with pytest.raises(InputError, match="columns 1 and 2 could each be the sample ids"):
        chosen(table)


@pytest.mark.parametrize("word", ["NA", "", ".", "nan", "None", "-"])
@pytest.mark.parametrize("in_bed", [False, True])
def test_phenotypes_without_a_group_stand_alone(word, in_bed, tmp_path, caplog):
    ids, groups = list("abcdef"), ["g", "g", word, word, "na", "na"]
    genes = pd.DataFrame({"phenotype_id": ids, "chrom": "1", "bed_group": groups})
    source = "bed" if in_bed else str(save(zip(ids, groups, strict=True), tmp_path / "groups"))
    assert read_groups(source, genes, tmp_path) == ["g", "g", "c", "d", "na", "na"]
    assert f"2 phenotypes have {word or 'an empty cell'} for a group" in caplog.text


def test_samples_mapped_to_na_are_left_out(tiny, tmp_path):
    partners = ["NA", "NA", *tiny.samples[2:]]
    mapping = save(zip(tiny.samples, partners, strict=True), tmp_path / "map")
    files = tiny.write(tmp_path) | {"sample_map": mapping}
    found = Run(plainqtl.run(out=tmp_path / "a", null_samples=200, **files))
    assert_same(found, tiny.with_samples(range(2, 70)).run(tmp_path / "b"))
    assert found.warned("2 samples have NA for a genotype id")
