"""Build the manual as a site, in build/site: `make docs`.

The pages in docs/ are plain Markdown. This adds what a site needs: the notebooks as pages, the pages at the
repository's root, and a page of help for each topic of api.md.
"""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from base64 import b64decode
from html import escape
from pathlib import Path

HERE = Path(__file__).parent
DOCS, ROOT = HERE.parent, HERE.parents[1]
BUILD = ROOT / "build"
PAGES = BUILD / "pages"

NAME = re.compile(r"`([\w.]+)`")
FROM_ANOTHER_HOST = re.compile(r'(?:src=|<link [^>]*href=)"((?:https?:)?//[^"]*)')


def topics_in(api_page):
    """The names under each heading, without `fmgis.` before them."""
    sections = re.split(r"^## ", api_page, flags=re.MULTILINE)[1:]
    return {section.partition("\n")[0]: NAME.findall(section) for section in sections}


def api_pages(api_page):
    introduction, mark, tables = api_page.partition("\n## ")
    pages, address = {}, {}
    for title, names in topics_in(api_page).items():
        page = f"api/{title.lower().replace(' ', '-')}.md"
        pages[page] = f"# {title}\n" + "".join(f"\n::: fmgis.{name}\n" for name in names)
        address |= {name: f"{page}#fmgis.{name}" for name in names}
    return pages | {"api.md": introduction + mark + NAME.sub(lambda name: f"[{name[0]}]({address[name[1]]})", tables)}


def notebook_page(notebook):
    """From its stored results; nothing is run. Its pictures are written beside it."""
    parts = []
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            picture = PAGES / f"{notebook.stem}-{len(parts)}.png"
            if "<progress" not in (html := result_html(output, picture)):
                parts.append(f'<div class="cell-output">{html}</div>')
    return "\n\n".join([*parts, f"[Download this notebook]({notebook.name})\n"])


def result_html(output, picture):
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        picture.write_bytes(b64decode(data["image/png"]))
        return f'<img src="{picture.name}" alt="The chart that this code draws">'
    text = data.get("text/plain") or "".join(output.get("text", ""))
    return data.get("text/html") or data.get("image/svg+xml") or f"<pre>{escape(text)}</pre>"


def with_site_links(text):
    """The root's pages lie among the others, and a notebook is a page."""
    text = re.sub(r"\]\(docs/", "](", text)
    text = re.sub(r"\.\./(CHANGELOG|CONTRIBUTING)\.md", r"\1.md", text)
    return re.sub(r"(?<!Download this notebook)(\]\([^)]*)\.ipynb\)", r"\1.md)", text)


def pages_in(navigation):
    if isinstance(navigation, str):
        return {navigation}
    entries = navigation.values() if isinstance(navigation, dict) else navigation
    return {page for entry in entries for page in pages_in(entry)}


def prepare():
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(DOCS, PAGES, ignore=shutil.ignore_patterns("site", "*.py", "__pycache__", ".*"))
    shutil.copy(HERE / "site.css", PAGES)
    shutil.copy(HERE / "zensical.toml", BUILD)
    pages = {page.relative_to(DOCS).as_posix(): page.read_text("utf-8") for page in DOCS.glob("**/*.md")}
    pages |= {name: (ROOT / name).read_text("utf-8") for name in ("CHANGELOG.md", "CONTRIBUTING.md")}
    pages |= {f"{notebook.stem}.md": notebook_page(notebook) for notebook in DOCS.glob("*.ipynb")}
    pages |= api_pages(pages["api.md"])
    for name, text in pages.items():
        (PAGES / name).parent.mkdir(exist_ok=True)
        (PAGES / name).write_text(with_site_links(text), "utf-8")
    listed = pages_in(tomllib.loads((HERE / "zensical.toml").read_text("utf-8"))["project"]["nav"])
    if unmatched := listed ^ pages.keys():
        sys.exit(f"The pages and the nav of docs/site/zensical.toml differ in: {', '.join(sorted(unmatched))}")


def main():
    prepare()
    if subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=BUILD).returncode:
        sys.exit("The site was not built.")
    for page in BUILD.glob("site/**/*.html"):
        if address := FROM_ANOTHER_HOST.search(page.read_text("utf-8")):
            sys.exit(f"{page.relative_to(ROOT)} loads {address[1]}. The site must work offline.")


if __name__ == "__main__":
    main()
