"""Reading chunk files directly gives what zarr gives."""

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, ZstdCodec

from eegdask.core.paths import Location
from eegdask.corpus.local_chunks import LocalChunks


def array_in(folder, **options):
    options = {"compressors": BloscCodec(cname="lz4"), "chunks": (1, 3, 16)} | options
    array = zarr.create_array(folder, shape=(2, 7, 50), dtype="f4", fill_value=np.nan, **options)
    array[:] = np.random.default_rng(0).normal(size=array.shape)
    return array, LocalChunks.of(array, Location.of(folder))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return array_in(tmp_path_factory.mktemp("array"))


@settings(max_examples=40)
@given(row=st.integers(0, 1), edges=st.tuples(*[st.integers(0, 55)] * 4))
def test_any_part_equals_zarrs(stored, row, edges):
    array, files = stored
    where = (row, slice(*sorted(edge % 9 for edge in edges[:2])), slice(*sorted(edges[2:])))
    np.testing.assert_array_equal(files.read(where), array[where], strict=True)


def test_absent_and_damaged_chunks_are_left_to_zarr(tmp_path):
    _, files = array_in(tmp_path)
    whole = (slice(0, 7), slice(0, 50))
    (tmp_path / "c/0/1/2").unlink()
    cut = tmp_path / "c/1/0/0"
    cut.write_bytes(cut.read_bytes()[:-5])
    assert files.read((0, *whole)) is None and files.read((1, *whole)) is None
    assert files.read((0, slice(0, 3), slice(0, 50))).shape == (3, 50)
    assert files.read((slice(0, 1), *whole)) is None


@pytest.mark.parametrize(
    "options", [{"compressors": ZstdCodec()}, {"chunks": (2, 3, 16)}, {"shards": (1, 6, 32)}]
)
def test_another_layout_is_left_to_zarr(tmp_path, options):
    assert array_in(tmp_path, **options)[1] is None
