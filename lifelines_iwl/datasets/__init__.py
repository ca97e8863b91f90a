"""Example data."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_aircraft"]


def load_aircraft() -> pd.DataFrame:
    """Load the days to failure of 194 aircraft devices, 11 of them right-censored.

    The data are Table 1 of Ramos, Louzada, Shimizu and Luiz, "The Inverse Weighted Lindley
    Distribution: Properties, Estimation and an Application on a Failure Time Data".

    Returns
    -------
    pandas.DataFrame
        Columns ``T``, in whole days, and ``E``: 1 for a failure, 0 for a censored time.

    Examples
    --------
    >>> load_aircraft().shape
    (194, 2)
    """
    with files(__name__).joinpath("aircraft.csv").open() as file:
        return pd.read_csv(file)
