"""MkDocs hooks that bring in what the manual links to outside docs/.

Links are written for the repository. In the site, the pages of docs/ lie beside the README.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent


def on_files(files: Files, config: MkDocsConfig) -> Files:
    configs = sorted(path.name for path in ROOT.glob("configs/*.toml"))
    for name in ("README.md", "LICENSE", "data/README.md", *(f"configs/{n}" for n in configs)):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    listing = "# Config files\n\n" + "".join(f"- [{name}]({name})\n" for name in configs)
    files.append(File.generated(config, "configs/README.md", content=listing))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.generated_by:
        return re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)
    return re.sub(r"\]\(\.\./configs/?\)", "](configs/README.md)", markdown).replace("](../", "](")
