from bmsfit._files.writing.markup import markdown, pipe_table


def test_a_bar_in_a_cell_is_escaped_once():
    assert pipe_table(["a|b", markdown("c|d")], [["**1**", ""]]).splitlines() == [
        r"| a\|b | c\|d |",
        "| --- | --- |",
        "| **1** |  |",
    ]
