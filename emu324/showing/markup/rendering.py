"""Fills in templates. Every value is escaped, so text from users and peers stays text."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from emu324.showing.figures import figure
from emu324.showing.markup.overlay import CONCEALED, HEALING_MARKS, MARKS


def render(package: str, template: str, /, **values: object) -> str:
    """The template comes from the package's `templates` folder, and may use those in ours."""
    return _environment(package).get_template(template).render(values)


def source_label(kind: str) -> str:
    """A replay has no source: it is compared with its own decode before the channel."""
    return "Unimpaired" if kind == "replay" else "Sent"


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("emu324.showing.markup")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = figure
    environment.globals["legend_marks"] = [*MARKS.values(), CONCEALED, *HEALING_MARKS.values()]
    return environment
