"""The papers' tables, printed against computed. Each paper is one module with a function ``checks``."""
