"""The departure from Chib and Jacobi's (2007) text that accounts for their tables."""

import numpy as np
import pandas as pd

from bayestreat.simulate import chib_jacobi


def counted_from_zero(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The mean of $v_1$, $0.5 + 0.5t$, counts the periods from zero and not from one."""
    return chib_jacobi(n, rng, first_mean=0.5)
