"""Tables as CSV."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ouvol.wire.tables import AnswerTable, csv_lines


def read_back(*row):
    text = b"".join(csv_lines(AnswerTable(["first", "second"], [row]))).decode()
    header, cells = csv.reader(io.StringIO(text, newline=""))
    assert header == ["first", "second"]
    return cells


def test_numbers_keep_their_digits_and_signs_and_nulls_are_empty():
    assert read_back(-0.1 - 0.2, None, -7) == ["-0.30000000000000004", "", "-7"]


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", "\tx", "\r=1", " =1", "\uff1d1"]
)
def test_a_formula_is_marked_as_text(text):
    assert read_back(text, 1) == ["'" + text, "1"]


def test_text_is_quoted_for_spreadsheets_that_split_at_semicolons():
    assert list(csv_lines(AnswerTable(["id"], [["a;=1"]]))) == [b"id\r\n", b'"a;=1"\r\n']


@settings(derandomize=True, deadline=None)
@given(st.text('a é行,;"\r\n=').map("x".__add__))
def test_other_text_comes_back_as_it_was(text):
    assert read_back(text, text) == [text, text]
