"""``python -m bmsfit``, the same as the ``bmsfit`` command."""

from bmsfit.cli import main

raise SystemExit(main())
