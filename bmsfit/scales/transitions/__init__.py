"""Transition rules, their tables, the published scales, and their Markov chains."""
