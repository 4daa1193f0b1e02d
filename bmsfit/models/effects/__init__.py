"""What the random-effect models share: per-policy totals, quadrature, risk classes and results."""
