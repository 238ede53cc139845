"""Each posterior written again for NUTS, with a hand-written gradient.

These modules also run in the peers' environment, so they import nothing from the library.
"""
