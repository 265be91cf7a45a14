"""A seeded, short form of `make fuzz`, so that its targets keep working."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import parsers


@pytest.mark.parametrize("parser", parsers.SEEDS, ids=lambda parser: parser.__name__)
@settings(max_examples=150)
@given(st.data())
def test_a_damaged_input_never_raises(parser, data):
    damaged = bytearray(data.draw(st.sampled_from(parsers.SEEDS[parser])))
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.integers(0, len(damaged)))
        damaged[at : at + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=2))
    assert parser(bytes(damaged)) is None
