from .real import french_motor as french_motor
from .real import lgpif as lgpif
from .real import lgpif_collision as lgpif_collision
from .real import lgpif_covers as lgpif_covers
from .synthetic_bms import simulate_bms as simulate_bms
from .synthetic_book import simulate_book as simulate_book
from .synthetic_drivers import simulate_drivers as simulate_drivers
from .synthetic_lgpif import simulate_lgpif as simulate_lgpif
