"""Fill a page template. Every value is escaped, and the page may load nothing from anywhere."""

import base64
import hashlib
from importlib import resources
from pathlib import Path
from typing import Any

from plainqtl.charts import svg
from plainqtl.version import __version__


def write_page(path: Path, template: str, **values: Any) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "svg": svg.draw}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = _source("tables.js")
    page = environment.get_template(template).render(
        values,
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path.write_text(page, "utf-8", "backslashreplace")


def _source(name: str) -> str:
    return (resources.files("plainqtl.report") / "templates" / name).read_text("utf-8")
