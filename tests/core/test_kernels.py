"""Named rows, and the cache of compiled kernels."""

from typing import NamedTuple

import pytest

from pricing_gym.core import Array, jit, kernel_cache
from pricing_gym.core.rows import Count, Layout


class Inner(NamedTuple):
    time: Array
    stock: Count


class Outer(NamedTuple):
    status: Array
    public: Inner


def test_named_rows_are_views_of_one_batch():
    layout = Layout(Outer, stock=2)
    rows = layout.view(batch := layout.zeros(1))
    rows.status[:], rows.public.time[:], rows.public.stock[:] = 1, 2, [[3], [4]]
    assert batch.ravel().tolist() == [1, 2, 3, 4]
    assert layout.groups["public"] == [("time", 1, float), ("stock", slice(2, 4), int)]
    with pytest.raises(TypeError, match="stocks"):
        Layout(Outer, stocks=2)


def test_the_compile_cache_notices_an_edit_in_an_imported_file(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    (tmp_path / "kernel.py").write_text("from pricing_gym.steps import (\n    State,\n)\n")
    (tmp_path / "steps.py").write_text("from pricing_gym.rows import Public\n")
    digests = []
    for fields in ("time stock", "stock time"):
        (tmp_path / "rows.py").write_text(f"Public = namedtuple('Public', '{fields}')")
        kernel_cache._source_digest.cache_clear()
        digests.append(kernel_cache._source_digest(tmp_path / "kernel.py"))
    assert digests[0] != digests[1]


def test_the_compile_cache_is_used_and_a_damaged_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache.numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        compiled = jit.kernel(lambda number: number + 1)
        assert compiled(1) == 2
        return sum(compiled.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))
    assert [hits(), hits()] == [0, 1]
    path.write_bytes(b"")
    assert [hits(), hits()] == [0, 1]
