"""Self-contained HTML pages. Everything put into one is escaped."""

import base64
import re
from datetime import datetime
from functools import cache

import jinja2

from mfactor.views import wording
from mfactor.views.console.notice import cause_text, counted, day_text, in_words, label, percent


def render(package: str, template: str, **values: object) -> str:
    """`template` is in the package's `templates` folder, and may extend `base.html`."""
    return _environment(package).get_template(template).render(values)


def compile_templates(package: str) -> None:
    """Each is otherwise compiled when it is first rendered."""
    for name in (environment := _environment(package)).list_templates():
        environment.get_template(name)


@cache
def _environment(package: str) -> jinja2.Environment:
    loaders = [jinja2.PackageLoader(package), jinja2.PackageLoader("mfactor.views.pages")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    environment.filters |= {"image": _image, "utc": _utc, "fixed": _fixed, "label": label, "cause": cause_text}
    environment.filters |= {"advice": wording.sentence, "in_words": in_words, "needed": wording.INPUTS.get}
    environment.filters |= {"day": day_text, "percent": percent, "sentence": _sentence, "counted": counted}
    return environment


def _image(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _utc(time: datetime | None) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC" if time else "none"


def _sentence(text: str) -> str:
    """An id or a file's name keeps its small letter."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]+[ ,:]", text) else text


def _fixed(value: float | None, digits: int = 4) -> str:
    return "\N{EN DASH}" if value is None else f"{value:.{digits}f}"
