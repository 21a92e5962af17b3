"""For MkDocs: the README is the site's first page, and the files that pages link to come along."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def _first_page() -> str:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.sub(r"\]\((docs/)?", lambda link: "](" if link[1] else "](../", readme)


def on_files(files: Any, config: Any) -> Any:
    files.append(File.generated(config, "index.md", content=_first_page()))
    pages = [file.content_string for file in files.documentation_pages()]
    for path in {path for page in pages for path in _OUTSIDE.findall(page)}:
        files.append(File.generated(config, f"source/{path}.txt", abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](source/\1.txt)", markdown)
