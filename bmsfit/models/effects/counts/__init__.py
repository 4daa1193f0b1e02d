"""The likelihood of claim counts that share one effect within a policy."""
