"""Pictures of analyses, partials, separations and performances.

Each function draws into the matplotlib axes `ax`, or into a new pyplot figure, and needs no display.
"""

from cwas.view.analysis import plot_analysis
from cwas.view.partials import plot_envelopes, plot_frequencies, plot_split
from cwas.view.performance import plot_performance
from cwas.view.separation import plot_separation

__all__ = ["plot_analysis", "plot_envelopes", "plot_frequencies", "plot_performance", "plot_separation", "plot_split"]
