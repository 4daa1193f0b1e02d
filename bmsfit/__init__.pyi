from . import datasets as datasets
from .errors import BmsfitWarning as BmsfitWarning
from .errors import ConvergenceError as ConvergenceError
from .errors import DataError as DataError
from .panel.claim_files import join_claims as join_claims
from .panel.panel import Panel as Panel
from .panel.read import read_panel as read_panel
from .scales import CopulaEffect as CopulaEffect
from .scales import GammaEffect as GammaEffect
from .scales import LognormalEffect as LognormalEffect
from .scales import Portfolio as Portfolio
from .scales import Scale as Scale
from .scales import Sojourn as Sojourn
from .scales import evaluate_tariff as evaluate_tariff
from .scales import relativities as relativities
from .scales import search_scales as search_scales

__version__: str
