"""Makes a site of pages that are written to be read as plain Markdown in the repository.

The README becomes the front page, each linked file outside docs/ gets a page, and the API page gets
the docstrings of the names in its table.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_API_ROW = re.compile(r"^\| `([\w.]+)` \| (.+) \|$", re.MULTILINE)
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.config_file_path).parent
    waiting = ["README.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    done = set()
    while waiting:
        # A link to a missing file gets no page, and MkDocs then reports it.
        if (path := waiting.pop()) in done or not (root / path).is_file():
            continue
        done.add(path)
        if path.endswith(".md"):
            text = (root / path).read_text("utf-8")
            waiting += [_resolved(path, link) for link in _LINK.findall(text)]
        if not path.startswith("docs/"):
            files.append(File.generated(config, _uri(path), content=_as_page(root, path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    uri = page.file.src_uri
    if page.file.generated_by is None:
        markdown = _relinked(markdown, f"docs/{uri}")
    if uri == "reference/api.md":
        for module, names in _API_ROW.findall(markdown):
            markdown += f"\n\n## `{module}`\n\n"
            markdown += "\n\n".join(f"::: {module}.{name}" for name in re.findall(r"\w+", names))
    return markdown


def _as_page(root: Path, path: str) -> str:
    text = (root / path).read_text("utf-8")
    if path.endswith(".md"):
        return _relinked(text, path)
    language = _LANGUAGES.get(Path(path).suffix, "text")
    return f"---\nsearch: {{exclude: true}}\n---\n# `{path}`\n\n````{language}\n{text}````\n"


def _relinked(markdown: str, path: str) -> str:
    folder = posixpath.dirname(_uri(path)) or "."
    return _LINK.sub(
        lambda link: posixpath.relpath(_uri(_resolved(path, link[0])), folder), markdown
    )


def _resolved(path: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), link))


def _uri(path: str) -> str:
    """Where a file of the repository lies in the site."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"source/{path.removesuffix('.md')}.md"
