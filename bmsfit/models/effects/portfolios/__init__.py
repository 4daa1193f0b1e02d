"""From a fit to its risk classes, their portfolio, and a tariff's intervals."""
