"""An answer's JSON, against the standard library's."""

import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from schema.answers import Answer, json_lines, json_text

TEXTS = st.text(st.characters(max_codepoint=127)) | st.text(st.characters(exclude_categories=()))
AGES = st.floats(0, 2**32).map(lambda seconds: round(seconds, 1))
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | AGES | TEXTS,
    lambda parts: st.lists(parts, max_size=3) | st.dictionaries(TEXTS, parts, max_size=3),
    max_leaves=6,
)


class Named(Answer):
    name: object


@pytest.mark.parametrize("indent", [0, 2])
@given(VALUES)
@example("\x7f")
@example('\x1b[2J"\\</script>')
@example("\u202e\x9b\U0001f600")
@example("/srv/\udcff.db")
def test_an_answer_is_written_as_the_standard_library_writes_its_keys(indent, value):
    assert json_text(Named(value), indent) == json.dumps({"name": value}, indent=indent or None)


def test_an_array_has_one_element_on_each_line():
    assert json_lines([Named("a\nb"), Named([1, 2])]) == '[\n{"name": "a\\nb"},\n{"name": [1, 2]}\n]'
