"""Reading files as people save them, and writing files so that a failure damages nothing. Private to the package."""
