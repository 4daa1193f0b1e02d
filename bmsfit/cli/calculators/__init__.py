"""What ``bmsfit relativities`` and ``bmsfit retention`` are made of: their groups of options, and their output.

A module named ``*_options`` is read for the help, so it imports the library late.
"""
