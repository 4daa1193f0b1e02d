"""The integer search for a bonus-malus scale: its grid, its levels, and three ways through them."""
