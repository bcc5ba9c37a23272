"""The look that all pictures share, and saving them."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pricing_gym.core import checks
from pricing_gym.core.files import refuse_existing, write_atomically

BLUE, ORANGE, GREY = "#1c5fa8", "#d4640f", "#6b7683"
#: For methods, in the order in which they are handed out.
METHOD_COLOURS = (
    *(ORANGE, BLUE, "#2a8c55", "#8a4fb5", "#c2364a", "#0f9fb0", "#8c5a2b", "#d957b0", "#8a8f12"),
    *("#16213e", "#f0a830", "#6fa8e8", "#6cc27a", "#b79be0", "#f08a8a", "#0b5d52", "#7a1238"),
)
#: In the metadata of each picture.
SIGNATURE = "drawn by pricing-gym"
_FORMATS = (".png", ".svg", ".pdf")
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # Users' names may hold dollar signs.
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "pricing-gym",
}


@contextlib.contextmanager
def canvas(width: float, height: float, sets_margins: bool = True) -> Iterator[Figure]:
    """Draw and save inside this context."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield Figure((width, height), dpi=110, layout="constrained" if sets_margins else None)


def check_picture_path(path: Path, overwrite: bool) -> None:
    checks.choice("a picture's ending", path.suffix.lower(), _FORMATS)
    refuse_existing(path, overwrite)


def encode(figure: Figure, kind: str) -> bytes:
    data = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
    figure.savefig(data, format=kind, metadata=undated | {"Creator": SIGNATURE})
    return data.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, encode(figure, path.suffix.lower()[1:]))


def short(name: str, most: int = 26) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"
