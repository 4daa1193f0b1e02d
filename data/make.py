"""Write the synthetic panels of this folder: ``python data/make.py``."""

from pathlib import Path

import bmsfit as bf

PANELS = {
    "synthetic_farm.csv": bf.datasets.simulate_bms(seed=0, policies=600, years=10),
    "synthetic_lgpif.csv": bf.datasets.simulate_lgpif(seed=0),
}

for name, panel in PANELS.items():
    panel.frame.to_csv(Path(__file__).with_name(name), index=False, lineterminator="\n")
