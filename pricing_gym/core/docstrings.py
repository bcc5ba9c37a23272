"""The sections of a problem's docstring, which is its page in the manual."""

import inspect
import re


def sections(docstring: str) -> dict[str, str]:
    """Return the text under each `## ` heading. The opening paragraphs have the heading ""."""
    opening, *rest = re.split(r"(?m)^## (.*)\n", inspect.cleandoc(docstring))
    texts = {"": opening} | dict(zip(rest[::2], rest[1::2], strict=True))
    return {heading: text.strip() for heading, text in texts.items()}


def completed(docstring: str, parents: str) -> str:
    """Return a docstring with the sections that it leaves out taken from its parent's."""
    merged = sections(parents) | sections(docstring)
    return "\n\n".join(f"## {name}\n{text}" if name else text for name, text in merged.items())
