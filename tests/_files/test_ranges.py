import pytest

from bmsfit._files.cells.ranges import read_range


@pytest.mark.parametrize(
    ("text", "numbers"), [("9", [9]), ("2, 4", [2, 4]), (" 1 - 3 ", [1, 2, 3]), ("0..2,7", [0, 1, 2, 7])]
)
def test_a_range_includes_both_ends(text, numbers):
    assert read_range("jump", text) == numbers


@pytest.mark.parametrize("text", ["", "3-1", "1.5", "-1", "1,", "1:3"])
def test_any_other_text_is_refused_under_the_options_name(text):
    with pytest.raises(ValueError, match=r"^jump takes a whole number"):
        read_range("jump", text)
