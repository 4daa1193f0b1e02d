from ._bms import fitted_relativities as fitted_relativities
from ._bms import likelihood_surface as likelihood_surface
from ._bms import observed_vs_predicted as observed_vs_predicted
from ._tariff import convergence as convergence
from ._tariff import level_distribution as level_distribution
from ._tariff import relativities as relativities
from ._tariff import trace as trace
