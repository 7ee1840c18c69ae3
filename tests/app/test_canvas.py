from scenlab.app.plots.style import Chart, colour, series, wrapped
from scenlab.app.ui.canvas import arranged

PLOT = Chart([], "x", "y")


def shape(*rows):
    cells = {(i, j): cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
    grid = arranged(cells)
    assert [place for row in grid for place in row] == [p for p in cells if cells[p] is not None]
    return list(map(len, grid))


def test_a_plot_with_nothing_to_show_gives_up_its_room():
    assert shape([PLOT] * 3, [PLOT] * 3) == [3, 3]
    assert shape([PLOT] * 3, [None, None, PLOT]) == [2, 2]
    assert shape([PLOT, None, PLOT], [None, None, PLOT]) == [3]
    assert shape([None, None, PLOT, PLOT], [None, PLOT, None, PLOT]) == [2, 2]
    assert shape([PLOT, None], ["a table"], [None]) == [1, 1]
    assert shape([None]) == []


def test_long_labels_take_two_lines_and_no_more():
    assert wrapped("availability of generator 1", 16) == "availability\nof generator 1"
    assert wrapped("demand", 16) == "demand"
    assert wrapped("x" * 50, 16) == f"{'x' * 16}\n{'x' * 15}…"


def test_a_users_own_sampler_has_a_look():
    assert [(layer.label, layer.style["color"]) for layer in series("mine", [1], [1])] == [
        ("mine", colour("mine"))
    ] * 2
