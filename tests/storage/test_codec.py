"""Stored files: they come back whole, or are refused with the reason."""

import errno
import hashlib
import os
import tracemalloc
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmpo
from fastmpo import MPO, FastmpoError, InputError
from fastmpo.engine.states.chain import Chain
from fastmpo.errors import DamagedFileError, NewerFormatError

FILE = Path("state.msgpack")


@pytest.fixture
def state():
    found = fastmpo.simulate(fastmpo.brickwork(4, 3, 0.1)).state
    found.save(FILE)
    return found


@pytest.fixture
def original(state):
    return FILE.read_bytes()


def sealed(body):
    return body + msgpack.packb(hashlib.sha256(body).digest())


def with_header(original, **changes):
    unpacker = msgpack.Unpacker()
    unpacker.feed(original)
    header = unpacker.unpack()
    return sealed(msgpack.packb(header | changes) + original[unpacker.tell() : -34])


edits = st.lists(
    st.tuples(
        st.integers(0, 500) | st.integers(0, 10**6), st.integers(0, 9), st.binary(max_size=9)
    ),
    min_size=1,
    max_size=3,
)


def edited(data, changes):
    for place, removed, inserted in changes:
        place %= len(data) + 1
        data = data[:place] + inserted + data[place + removed :]
    return data


def load_with_bounded_memory(content):
    FILE.write_bytes(content)
    tracemalloc.start()
    try:
        return MPO.load(FILE)
    except InputError as error:
        assert str(FILE) in str(error)
        return None
    finally:
        assert tracemalloc.get_traced_memory()[1] < 2**20
        tracemalloc.stop()


def test_a_state_comes_back_bit_for_bit(state):
    assert np.array_equal(MPO.load(FILE).to_dense(), state.to_dense())


@settings(max_examples=300)
@given(changes=edits, cut=st.none() | st.integers(0, 5000))
def test_any_mutation_gives_the_original_or_an_error(state, original, changes, cut):
    content = edited(original, changes)[:cut]
    assert (load_with_bounded_memory(content) is not None) == (content == original)


@settings(max_examples=300)
@given(changes=edits)
def test_nonsense_under_a_valid_checksum_is_refused_or_is_a_chain(original, changes):
    if found := load_with_bounded_memory(sealed(edited(original[:-34], changes))):
        assert len(found.bond_dimensions) == found.num_sites - 1


def test_an_array_larger_than_the_file_is_never_allocated(original):
    huge = [{"name": "tensor/0", "dtype": "<f8", "shape": [2**20, 4, 2**20]}]
    assert load_with_bounded_memory(with_header(original, arrays=huge)) is None


def test_a_newer_format_is_refused_by_name(original):
    FILE.write_bytes(with_header(original, version=99, release="9.9"))
    with pytest.raises(NewerFormatError, match=r"version 99, written by fastmpo 9\.9"):
        MPO.load(FILE)
    FILE.write_bytes(original.replace(b"version\x03", b"version\x04"))
    with pytest.raises(DamagedFileError, match="checksum"):
        MPO.load(FILE)


def test_a_full_disk_that_shows_at_fsync_leaves_the_old_file(state, original, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FastmpoError, match="No space left"):
        MPO.product([0]).save(FILE)
    assert FILE.read_bytes() == original
    assert list(Path().iterdir()) == [FILE]


def test_arrays_beyond_msgpacks_default_limit_come_back():
    middle = np.arange(2600 * 4 * 2600, dtype=np.float32).reshape(2600, 4, 2600)
    ends = np.ones((1, 4, 2600), np.float32), np.ones((2600, 4, 1), np.float32)
    MPO(Chain([ends[0], middle, ends[1]])).save(FILE)
    assert FILE.stat().st_size > 100 * 2**20
    assert np.array_equal(MPO.load(FILE)._chain.tensors[1], middle)
    FILE.unlink()
