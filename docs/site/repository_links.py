"""A MkDocs hook that lets pages link to files outside `docs/`, as they can on a code host.

The README becomes the home page, and each file or folder that a page links to gets a page under
`repository/`. A link to nothing is left as it is, so that a strict build fails on it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
HOME = "index.md"
# A block of code matches first, and is kept as it is.
LINK = re.compile(r"^ *```(?s:.*?)^ *```|(?<=\]\()([^\s()#:]+)(?=[#)])", re.MULTILINE)
LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml", ".md": "md", "": ""}
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def relinked(text: str, folder: Path, page: str) -> str:
        """`text`, whose links start from `folder`, with links that start from the site's `page`."""

        def link(match: re.Match[str]) -> str:
            target = (folder / match[1]).resolve() if match[1] else None
            if target is None or not target.exists() or not target.is_relative_to(ROOT):
                return match[0]
            return posixpath.relpath(address_of(target), posixpath.dirname(page) or ".")

        return LINK.sub(link, text)

    def address_of(target: Path) -> str:
        """Where `target` is in the site, to which it is added if need be."""
        if target.is_relative_to(DOCS):
            return target.relative_to(DOCS).as_posix()
        if target == ROOT / "README.md":
            return HOME
        name = target.relative_to(ROOT).as_posix()
        shown = target.is_dir() or target.suffix in LANGUAGES
        # MkDocs leaves out what begins with a dot.
        address = f"repository/{name}".replace("/.", "/dot-") + ".md" * shown
        if address not in files.src_uris:
            content: str | bytes
            if target.is_dir():
                content = f"{UNSEARCHED}# `{name}/`\n\n{relinked(listing(target), target, address)}"
            elif shown:
                content = f"{UNSEARCHED}# `{name}`\n\n{code_block(target)}"
            else:
                content = target.read_bytes()
            files.append(File.generated(config, address, content=content))
        return address

    for page in files.documentation_pages():
        folder = (DOCS / page.src_uri).parent
        page.content_string = relinked(page.content_string, folder, page.src_uri)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, HOME, content=relinked(readme, ROOT, HOME)))
    return files


def listing(folder: Path) -> str:
    names = sorted(path.name for path in folder.iterdir())
    return "".join(f"- [`{n}`]({n})\n" for n in names if not n.startswith((".", "__pycache__")))


def code_block(file: Path) -> str:
    fence = "`" * 8  # Longer than any in the file.
    return f"{fence}{LANGUAGES[file.suffix]}\n{file.read_text(encoding='utf-8')}\n{fence}\n"
