import pytest


@pytest.fixture(autouse=True)
def pyplot():
    """Close the figures of a test, after drawing them to bring out any fault of layout."""
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    try:
        for number in pyplot.get_fignums():
            pyplot.figure(number).draw_without_rendering()
    finally:
        pyplot.close("all")
