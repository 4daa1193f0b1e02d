"""Tables, plots and the HTML report."""

from bmsfit.report import plots as plots
