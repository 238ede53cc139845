"""The samplers that the chapters derive: arrays in, draws out, on NumPy and SciPy alone.

There is a file for each of chapters 1 to 9, and each needs at most `draws`, the file of shared
random draws. Copy one into a notebook, change a conditional, and run it.

These files take the data as they are given. The one-line calls, such as ``bt.probit``, check
the data, choose a prior, run several chains and judge them.
"""
