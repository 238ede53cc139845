"""Departures from Opper's text that the author's published code makes."""

import pandas as pd

from .paper import Algorithm


def transposed_block(counts: pd.DataFrame) -> Algorithm:
    """The covariance block between $y_0$ and $y_1$ is transposed, and nothing else changes."""
    return Algorithm(counts, transposed=True)


def package(counts: pd.DataFrame) -> Algorithm:
    r"""As in the author's package, the block between $y_0$ and $y_1$ is transposed, the grid has
    101 points, and the hyperprior has $\log s \sim N(\log(\sigma/2), 1.25^2)$ and is counted twice
    in the mode.
    """
    return Algorithm(
        counts, on_grid=True, transposed=True, scale_median=0.5, scale_spread=1.25, prior_count=2
    )
