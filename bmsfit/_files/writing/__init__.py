"""Writing results, so that a failure damages nothing and text stays text."""
