"""One HTML page that needs no other file, and runs no script."""

import base64
import html
from collections.abc import Sequence

from cmpsowv_jax.study.formats.tables import Table, to_html

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 1500px; margin: 2rem auto; padding: 0 1rem; }
h1, h2, h3, p { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d0d7de; }
h3 { font-size: 1rem; margin: 1.5rem 0 .4rem; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
a { color: #0b5cad; }
summary { cursor: pointer; font-weight: 600; margin: 1rem 0 .4rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .45rem; text-align: right; }
td { white-space: nowrap; }
th { border-bottom: 1px solid #1c2128; vertical-align: bottom; }
tbody tr:nth-child(even) { background: #f3f5f7; }
.text { text-align: left; }
td.text { white-space: normal; min-width: 4.5rem; max-width: 36rem; overflow-wrap: break-word; }
.note { color: #57606a; font-size: 13px; margin: .4rem 0; max-width: 52rem; }
img { max-width: 100%; vertical-align: top; break-inside: avoid; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(360px, 100%), 1fr)); }
"""


def document(title: str, lead: str, sections: Sequence[tuple[str, Sequence[str]]]) -> str:
    """The page, from sections given as a heading in plain text and parts in HTML."""
    links, body = [], []
    for number, (heading, parts) in enumerate(sections):
        links.append(f'<a href="#s{number}">{html.escape(heading)}</a>')
        body += [f'<h2 id="s{number}">{html.escape(heading)}</h2>', *parts]
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{html.escape(title)}</h1><p>{html.escape(lead)}</p>",
            f"<nav>{' '.join(links)}</nav>",
            *body,
            "</body></html>\n",
        ]
    )


def note(text: str) -> str:
    return f'<p class="note">{html.escape(text)}</p>'


def grid(images: Sequence[str]) -> str:
    return f'<div class="grid">{"".join(images)}</div>'


def table(content: Table, *, folded: bool = False) -> str:
    title = html.escape(content.title)
    if folded:
        return f"<details><summary>{title}</summary>{to_html(content)}</details>"
    return f"<h3>{title}</h3>{to_html(content)}"


def image(svg: bytes, description: str) -> str:
    data = base64.b64encode(svg).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">'
