import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

from synapse import Distribution, plot


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_style_is_opaque_and_reads_in_grey():
    with plt.rc_context({"figure.facecolor": "none"}):
        plot.use_style()
        assert Figure().get_facecolor() == (1, 1, 1, 1)
    assert len({style["linestyle"] for style in plot.STYLES.values()}) == len(plot.STYLES)


def test_compare_draws_each_probability_at_its_count(ax):
    cme = Distribution([0, 0, 0, 0.25, 0.75], name="occupied")
    particles = Distribution([[0, 0, 0, 0.5, 0.25, 0.25]])
    assert plot.compare({"cme": cme, "particles": particles, "mine": cme}, ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[2, 0], [3, 0.25], [4, 0.75], [5, 0], [6, 0]]
    bars = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
    assert bars == {2: 0, 3: 0.5, 4: 0.25, 5: 0.25, 6: 0}
    assert ax.get_legend_handles_labels()[1] == ["CME", "mine", "particles"]
    assert ax.get_xlabel() == "occupied receptors"


@pytest.mark.parametrize(
    ("distributions", "error", "message"),
    [
        ({}, ValueError, "at least one"),
        ([Distribution([1])], TypeError, "distributions must be"),
        ({"cme": [0.5, 0.5]}, TypeError, "must be a Distribution"),
        ({"cme": Distribution([[1], [1]])}, ValueError, "at one time, got 2"),
    ],
)
def test_compare_refuses(distributions, error, message, ax):
    with pytest.raises(error, match=message):
        plot.compare(distributions, ax=ax)


def test_joint_puts_n_across_and_o_up_in_any_order(ax):
    joint = xarray.DataArray([[0.1, 0.2], [0.3, 0.4], [0, 0]], {"n": [9, 8, 7], "o": [2, 3]})
    plot.joint(joint, ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_array(), [[0, 0.3, 0.1], [0, 0.4, 0.2]])
    assert (ax.get_xlim(), ax.get_ylim()) == ((7.5, 9.5), (1.5, 3.5))


def test_joint_draws_a_single_state(ax):
    plot.joint(xarray.DataArray([[1.0]], {"n": [5], "o": [0]}), ax=ax, colorbar=False)
    assert (ax.get_xlim(), ax.get_ylim(), ax.figure.axes) == ((4.5, 5.5), (-0.5, 0.5), [ax])


def test_joint_refuses_an_unlabelled_array(ax):
    with pytest.raises(ValueError, match="dimensions n and o"):
        plot.joint(np.eye(2), ax=ax)


def test_a_table_holds_its_cells_in_both_forms():
    table = plot.table(["name", "p"], iter([["a<b", "0.25"], ["c", 1]]))
    assert repr(table) == "name  p\na<b   0.25\nc     1"
    assert "<tr><td>a&lt;b</td><td>0.25</td></tr>" in table._repr_html_()


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="header's 2 cells"):
        plot.table(["a", "b"], [[1]])
