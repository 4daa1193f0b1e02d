"""The writers of the pages under ``reports/``. They are not installed with the package."""
