"""The displays of a non-Gaussian subspace."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdensity.datasets import load_crabs
from skdensity.ngca import SparseNGCA
from skdensity.plotting import ComponentsDisplay, NonGaussianityDisplay

CRABS = load_crabs()


@pytest.fixture(scope="module")
def model():
    return SparseNGCA(3, random_state=0).fit(CRABS.data)


def test_each_pair_has_a_panel(model):
    labels = np.asarray(CRABS.target_names)[CRABS.target]
    display = ComponentsDisplay.from_estimator(model, CRABS.data, labels)
    scores, names = model.transform(CRABS.data), model.get_feature_names_out()
    for row, column in zip(*np.tril_indices(3, -1), strict=True):
        assert_allclose(
            display.axes_[row, column].collections[0].get_offsets(), scores[:, [column, row]]
        )
        assert display.axes_[column, row] is None
    assert [panel.get_xlabel() for panel in display.axes_[-1]] == list(names)

    legend = display.ax_.get_legend()
    colours = display.axes_[1, 0].collections[0].get_facecolor()[:, :3]
    to_rgb = pytest.importorskip("matplotlib.colors").to_rgb
    assert len(legend.texts) == 4
    for key, text in zip(legend.get_lines(), legend.texts, strict=True):
        assert_allclose(colours[labels == text.get_text()], [to_rgb(key.get_color())] * 50)


def test_numbers_colour_continuously(model):
    display = ComponentsDisplay.from_estimator(
        model, CRABS.data, CRABS.data[:, 0], components=[2, 0]
    )
    marks = display.axes_[1, 0].collections[0]
    assert_allclose(marks.get_array(), CRABS.data[:, 0])
    assert_allclose(marks.get_offsets(), model.transform(CRABS.data)[:, [2, 0]])


def test_one_component_fills_the_axes_given(model, pyplot):
    figure, (left, right) = pyplot.subplots(1, 2)
    display = ComponentsDisplay.from_estimator(model, CRABS.data, components=[0], ax=right)
    assert display.figure_ is figure
    assert display.axes_[0, 0].get_position().x0 > left.get_position().x1
    heights, edges, _ = display.axes_[0, 0].patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_bars_stand_against_the_threshold(model):
    display = NonGaussianityDisplay.from_estimator(model)
    assert_allclose([bar.get_height() for bar in display.bars_], model.non_gaussianity_)
    assert_allclose(display.threshold_.get_data().values, model.threshold_)
    coloured = [len(set(bar.get_facecolor()[:3])) > 1 for bar in display.bars_]
    assert coloured == [k < model.n_significant_ for k in range(3)]


def test_one_far_row_is_marked_on_the_frame_and_crushes_nothing():
    scores = np.random.default_rng(0).normal(0, 0.01, (5000, 2))
    scores[4321, 0] = 70
    display = ComponentsDisplay(scores=scores, feature_names=["a", "b"]).plot()
    low, high = display.axes_[1, 0].get_xlim()
    assert high - low < 0.1
    assert_allclose(display.axes_[1, 0].lines[0].get_xydata(), [[high, scores[4321, 1]]])
    assert "1 far row, out to 70" in display.axes_[0, 0].get_title()


@pytest.mark.parametrize("count", [10, 24, 60])
def test_the_labels_of_many_bars_do_not_collide(count):
    display = NonGaussianityDisplay(
        non_gaussianity=np.full(count, 0.012),
        threshold=np.full(count, 0.01),
        n_significant=count,
        feature_names=[f"sparsengca{k}" for k in range(count)],
    ).plot()
    display.figure_.canvas.draw()
    boxes = [text.get_window_extent() for text in display.ax_.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    ticks = display.ax_.transData.transform([(tick, 0) for tick in display.ax_.get_xticks()])
    assert np.diff(ticks[:, 0]).min() > 2 * 10 / 72 * display.figure_.dpi


def test_labels_must_match_the_rows(model):
    with pytest.raises(ValueError, match="y has 3 values"):
        ComponentsDisplay.from_estimator(model, CRABS.data, [1, 2, 3])
