"""A treatment taken at baseline, with outcomes over several periods (Chib and Jacobi, 2007)."""

from bayestreat.models.panel.call import roy_panel
from bayestreat.models.panel.priors import PanelPrior
