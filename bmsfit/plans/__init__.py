"""The one thing that prices a policy: the plan and its parts, the book in force, and the exported tables."""
