"""The prior of a policy's effect, from the level in force at its first contract."""
