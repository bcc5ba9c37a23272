"""What every problem is built from: arguments, named rows, actions, lanes and compilation."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
