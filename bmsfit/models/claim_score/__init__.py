"""Models that rate a policy on its past claims: levels, rules and their searches."""
