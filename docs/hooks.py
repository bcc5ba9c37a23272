"""What the site adds to the manual: the leaderboard, the examples, and formulas as MathML."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    def add(name: str, content: str) -> None:
        files.append(File.generated(config, name, content=content))

    add("results/index.html", (ROOT / "results/index.html").read_text(encoding="utf-8"))
    contributing = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    add("contributing.md", contributing.replace("](docs/", "]("))
    for path in sorted(ROOT.glob("examples/*.py")):
        code = path.read_text(encoding="utf-8")
        add(f"examples/{path.stem}.md", f"# examples/{path.name}\n\n```python\n{code}```\n")
    return files


def on_page_markdown(markdown, **_):
    """Point links out of docs/ at the site's copies. Browsers draw MathML with no script."""
    markdown = re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown)
    markdown = markdown.replace("](../results/leaderboard.md)", "](results/index.html)")
    markdown = markdown.replace("](../CONTRIBUTING.md", "](contributing.md")
    # A picture links to itself, so that it can be enlarged on a phone.
    markdown = re.sub(r"^!\[[^]]*\]\(([^)]+)\)$", r"[\g<0>](\1)", markdown, flags=re.M)
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f'<div class="formula">{convert(found[1], display="block")}</div>',
        markdown,
        flags=re.M | re.S,
    )
