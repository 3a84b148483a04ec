"""The published tables that ship with the package."""

from __future__ import annotations

import csv
from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch


def _read(name: str) -> dict[str, list[str]]:
    text = (resources.files("skdensity.datasets") / "data" / f"{name}.csv").read_text("utf-8")
    return {
        column[0]: list(column[1:]) for column in zip(*csv.reader(text.splitlines()), strict=True)
    }


def _bunch(
    columns: dict[str, Any], doc: str | None, as_frame: bool, target: np.ndarray | None = None
) -> Bunch:
    arrays = {
        name: np.array(x, object if x[0][0].isalpha() else float) for name, x in columns.items()
    }
    data: Any = np.column_stack(list(arrays.values()))
    frame, credit = None, " ".join((doc or "").partition("Parameters")[0].split())
    if as_frame:
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("as_frame=True needs pandas: pip install pandas") from error
        data = pd.DataFrame(arrays)
        frame = data.copy()
        if target is not None:
            frame["target"] = target
            target = frame["target"].copy()
    return Bunch(data=data, target=target, feature_names=list(columns), frame=frame, DESCR=credit)


def load_old_faithful(*, as_frame: bool = False) -> Bunch:
    """Durations of 107 eruptions of the Old Faithful geyser, in minutes.

    Weisberg (1980), Silverman (1986); values as in R's locfit.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data`, `feature_names`, `frame`, and the credit as `DESCR`. `target` is `None`.

    Examples
    --------
    >>> from skdensity.datasets import load_old_faithful
    >>> load_old_faithful().data.shape
    (107, 1)
    """
    return _bunch(_read("old_faithful"), load_old_faithful.__doc__, as_frame)


def load_buffalo_snowfall(*, as_frame: bool = False) -> Bunch:
    """Annual snowfall in Buffalo, New York, 1910 to 1972, in inches.

    Parzen (1979); values as in R's gss.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data`, `feature_names`, `frame`, and the credit as `DESCR`. `target` is `None`.

    Examples
    --------
    >>> from skdensity.datasets import load_buffalo_snowfall
    >>> load_buffalo_snowfall().data.shape
    (63, 1)
    """
    return _bunch(_read("buffalo_snowfall"), load_buffalo_snowfall.__doc__, as_frame)


def load_galaxies(*, as_frame: bool = False) -> Bunch:
    """Velocities of 82 galaxies, in km/s.

    Postman, Huchra and Geller (1986), Roeder (1990); values as in R's MASS.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data`, `feature_names`, `frame`, and the credit as `DESCR`. `target` is `None`.

    Examples
    --------
    >>> from skdensity.datasets import load_galaxies
    >>> load_galaxies().data.shape
    (82, 1)
    """
    return _bunch(_read("galaxies"), load_galaxies.__doc__, as_frame)


def load_coal_disasters(*, as_frame: bool = False) -> Bunch:
    """Dates of 191 explosions in British coal mines, 1851 to 1962, in years.

    Jarrett (1979); values as in R's boot. Two explosions fall on one day.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data`, `feature_names`, `frame`, and the credit as `DESCR`. `target` is `None`.

    Examples
    --------
    >>> from skdensity.datasets import load_coal_disasters
    >>> load_coal_disasters().data.shape
    (191, 1)
    """
    return _bunch(_read("coal_disasters"), load_coal_disasters.__doc__, as_frame)


def load_batting_1970(*, as_frame: bool = False) -> Bunch:
    """Batting of 18 baseball players in 1970: the first 45 at-bats, and the rest of the season.

    Efron and Morris (1975); values as in R's pscl.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data` has the columns `hits`, `at_bats`, `later_average` and `later_at_bats`. Also
        `feature_names`, `frame`, and the credit as `DESCR`. `target` is `None`.

    Examples
    --------
    >>> from skdensity.datasets import load_batting_1970
    >>> load_batting_1970().data.shape
    (18, 4)
    """
    return _bunch(_read("batting_1970"), load_batting_1970.__doc__, as_frame)


def load_crabs(*, as_frame: bool = False) -> Bunch:
    """Five body measurements, in mm, of 200 crabs of two species and both sexes.

    Campbell and Mahon (1974); values as in R's MASS.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data`, and the group of each crab as `target`, an index into `target_names`. Also
        `feature_names`, `frame`, and the credit as `DESCR`.

    Examples
    --------
    >>> from skdensity.datasets import load_crabs
    >>> load_crabs().data.shape
    (200, 5)
    """
    columns = _read("crabs")
    orange = np.array(columns.pop("species")) == "O"
    male = np.array(columns.pop("sex")) == "M"
    crabs = _bunch(columns, load_crabs.__doc__, as_frame, target=2 * orange + male)
    crabs.target_names = ["blue female", "blue male", "orange female", "orange male"]
    return crabs


def load_sacramento_homes(*, as_frame: bool = False) -> Bunch:
    """Prices in dollars of 932 homes that were sold around Sacramento, California, in five days.

    Reported by the Sacramento Bee, and published by SpatialKey; values as in R's modeldata.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, and the whole table as `frame`.

    Returns
    -------
    sklearn.utils.Bunch
        `data` has text in `city`, `zip` and `type`, and numbers in `beds`, `baths`, `sqft`,
        `latitude` and `longitude`. The price is `target`. Also `feature_names`, `frame`, and the
        credit as `DESCR`.

    Examples
    --------
    >>> from skdensity.datasets import load_sacramento_homes
    >>> load_sacramento_homes().data.shape
    (932, 8)
    """
    columns = _read("sacramento_homes")
    price = np.array(columns.pop("price"), dtype=float)
    return _bunch(columns, load_sacramento_homes.__doc__, as_frame, target=price)
