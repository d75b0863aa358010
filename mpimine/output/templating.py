"""The template engine, with escaping on for everything."""

from functools import cache
from typing import Any

from mpimine.base.log import printable


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpimine.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # XML allows no control characters.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def shade(share: float) -> str:
    """From nearly white at 0 to dark blue at 1."""
    stops = ((244, 248, 252), (96, 160, 212), (10, 52, 102))
    step = min(int(2 * share), 1)
    mixed = (a + (b - a) * (2 * share - step) for a, b in zip(stops[step], stops[step + 1], strict=True))
    return "#" + "".join(f"{round(channel):02x}" for channel in mixed)
