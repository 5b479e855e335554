"""Fill a page template. Every value is escaped, and the page may load nothing from anywhere."""

import base64
import hashlib
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from plainqtl.charts import svg
from plainqtl.store.signatures import contains
from plainqtl.version import __version__

is_our_page = contains(b"<footer>Made by plainqtl ")


def write_page(path: Path, template: str, **values: Any) -> None:
    script = _source("tables.js")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = render(template, **values, version=__version__, script=script, script_hash=script_hash)
    path.write_text(page, "utf-8", "backslashreplace")


def render(template: str, **values: Any) -> str:
    return str(_environment().get_template(template).render(values))


def macros(package: str, template: str, values: dict[str, Any]) -> Any:
    """Those of another package's template, for a page to call."""
    return _compiled(package, template).make_module(values)


@cache
def _compiled(package: str, template: str) -> Any:
    return _environment().from_string((resources.files(package) / template).read_text("utf-8"))


@cache
def _environment() -> Any:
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
    return environment


def _source(name: str) -> str:
    return (resources.files("plainqtl.report") / "templates" / name).read_text("utf-8")
