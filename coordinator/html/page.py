"""Puts a page together. Text is escaped here, and only `Html` passes as it is."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import msgspec

Figure = dict[str, Any]
"""Plotly's `data` and `layout`."""

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_DRAW = """
for (const source of document.querySelectorAll("script.figure")) {
  const {data, layout} = JSON.parse(source.textContent);
  const options = {responsive: true, displaylogo: false, displayModeBar: innerWidth > 700 && "hover"};
  Plotly.newPlot(source.parentElement, data, layout, options);
}
"""


class Html(str):
    """Markup that is known to be safe."""


def tag(name: str, *content: object, **attributes: str) -> Html:
    """`class_` stands for `class`."""
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(part if isinstance(part, Html) else escape(str(part)) for part in content)
    return Html(f"<{name}{written}>{inner}</{name}>")


def section(title: str, *content: Html) -> Html:
    return tag("section", tag("h2", title), *content)


def tiles(figures: Iterable[tuple[str, str]]) -> Html:
    """Each is a label and a value."""
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", value)) for label, value in figures))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def chart(figure: Figure) -> Html:
    data = Html(msgspec.json.encode(figure).decode().replace("<", "\\u003c"))
    return tag("div", tag("script", data, type="application/json", class_="figure"), class_="chart")


def page(title: str, *content: Html) -> str:
    from plotly.offline import get_plotlyjs  # Slow to import, and needed only now.

    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", title),
        tag("style", Html(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))),
    )
    scripts = (tag("script", Html(get_plotlyjs())), tag("script", Html(_DRAW)))
    return "<!doctype html>" + tag("html", head, tag("body", tag("main", *content), *scripts), lang="en")
