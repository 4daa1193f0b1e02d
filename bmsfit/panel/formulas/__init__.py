"""From a formula and a panel to a design matrix."""
