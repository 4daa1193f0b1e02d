"""The panel itself: its columns' roles, its rows in order, their contracts, and the claim histories."""
