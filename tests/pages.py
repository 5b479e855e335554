"""Read the HTML pages back, and make a run whose ids try to be markup and formulas."""

import json
from html.parser import HTMLParser

import numpy as np

AWKWARD_IDS = [
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    '=HYPERLINK("x",1+1)',
    "@SUM(A1)",
    "+1+cmd",
    "a;=1+1",
    "#$\\frac{$ & 'é'/../x",
]


def awkward_run(cohort, folder):
    """Its first genes have `AWKWARD_IDS` and strong eQTLs, at variants named `=rs...<b>`."""
    cohort = cohort.with_genes(list(range(0, 150, 4)))
    cohort.variants["id"] = "=" + cohort.variants.id + "<b>"
    for gene, name in enumerate(AWKWARD_IDS):
        cohort.genes.loc[gene, "phenotype_id"] = name
        cohort.values[gene] += 4 * cohort.dosages[common_variants(cohort, gene)[0]]
    cohort.covariates = cohort.covariates.rename(index={"age": "<i>age</i>"})
    return cohort.run(folder / "<u>inputs", model="none")


def common_variants(cohort, gene):
    about, variants = cohort.genes.iloc[gene], cohort.variants
    near = (variants.chrom == about.chrom) & (abs(variants.pos - about.end) < 1e6)
    return np.flatnonzero(near & (cohort.dosages.std(axis=1) > 0.5))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.listings, self.text = [], [], [], ""
        self._open = None
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        self._open = dict(attrs).get("type") or tag

    def handle_endtag(self, tag):
        self._open, self.text = None, self.text + " " * (tag in ("td", "th"))

    def handle_data(self, data):
        if self._open == "application/json":
            self.listings.append(json.loads(data))
        elif self._open not in ("script", "style"):
            self.text += data

    def values(self, attribute):
        return [value for name, value in self.attributes if name == attribute]
