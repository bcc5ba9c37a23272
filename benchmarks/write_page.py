"""Run every benchmark that a page names, and write their tables into it, all or none.

The arguments are the pages. The default is docs/speed.md.
"""

import datetime
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from pricing_gym.core.files import write_atomically

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/speed.md"
#: What stands between two equal markers is renewed.
_PART = re.compile(r"<!-- (machine|\w+\.py[\w ]*) -->\n.*?<!-- \1 -->", re.DOTALL)


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    facts = listing.read_text() if listing.exists() else ""
    name = re.search(r"model name\s*: (.*)", facts)
    processor = name[1] if name else platform.processor()
    widest = "with" if "avx512f" in facts else "without"
    libraries = ", ".join(f"{each} {version(each)}" for each in ("numba", "numpy", "gymnasium"))
    return (
        f"Measured on {datetime.date.today()} on {os.cpu_count()} cores of this processor, "
        f"{widest} AVX-512: {processor}.\nPython {platform.python_version()}, {libraries}.\n"
    )


def renewed(part: re.Match) -> str:
    name = part[1]
    print(name, file=sys.stderr, flush=True)
    if name == "machine":
        text = machine()
    else:
        script, *arguments = name.split()
        text = subprocess.check_output([sys.executable, HERE / script, *arguments], text=True)
    print(text, flush=True)
    return f"<!-- {name} -->\n{text}\n<!-- {name} -->"


if __name__ == "__main__":
    for page in list(map(Path, sys.argv[1:])) or [PAGE]:
        write_atomically(page, _PART.sub(renewed, page.read_text(encoding="utf-8")))
