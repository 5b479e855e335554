"""What the FILTER and INFO columns say of a record, in every format that has them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.genotypes import text_kernels
from plainqtl.genotypes.block import empty_strings

EXTENT_KEYS = ("END", "SVLEN")
# Minimac says in FILTER where a variant came from, which is no fault of the variant.
_NO_FAULT = {"", ".", "PASS", "GENOTYPED", "GENOTYPED_ONLY"}
_PASS = np.frombuffer(b"PASS", np.uint8)
_DOT = np.frombuffer(b".", np.uint8)
_ANY_OTHER_ALLELE = pa.array(["<*>", "<NON_REF>"])


def fail_filter(filters: pa.Array) -> np.ndarray:
    """Which of these FILTER values name a filter that the record failed."""
    encoded = filters.dictionary_encode()
    fails = [not _NO_FAULT.issuperset(text.split(";")) for text in encoded.dictionary.to_pylist()]
    return np.array(fails, bool)[encoded.indices.to_numpy()]


def fail_filter_in_text(text: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The same from each record's FILTER field. Nearly all are one of two words."""
    failed = ~(
        text_kernels.equal_to(text, fields, _PASS) | text_kernels.equal_to(text, fields, _DOT)
    )
    if failed.any():
        failed[failed] = fail_filter(text_kernels.strings(text, fields[failed]))
    return failed


def is_structural(alt: pa.Array) -> np.ndarray:
    """Which alleles are symbolic, like <DEL>, and so do not say how far their variant reaches."""
    _, _, letters = alt.buffers()
    if ord("<") not in np.frombuffer(letters or b"", np.uint8):
        return np.zeros(len(alt), bool)
    symbolic = pc.and_not(pc.starts_with(alt, "<"), pc.is_in(alt, _ANY_OTHER_ALLELE))
    return np.asarray(symbolic.to_numpy(zero_copy_only=False))


def extents_in_text(
    text: np.ndarray, fields: np.ndarray, owners: np.ndarray, alt: pa.Array
) -> pa.Array:
    """`Block.extents`, from each record's INFO field and the record of each row."""
    structural = is_structural(alt)
    if not structural.any():
        return empty_strings(len(alt))
    infos = text_kernels.strings(text, np.where(structural[:, None], fields[owners], 0))
    found = []
    for key in EXTENT_KEYS:
        entries = pc.extract_regex(infos, f"(?:^|;)(?P<entry>{key}=[^;]*)")
        found.append(pc.struct_field(entries, "entry").fill_null(""))
    return pc.binary_join_element_wise(*found, "")
