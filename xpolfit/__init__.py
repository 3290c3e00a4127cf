"""Spectro-polarimetric fitting of X-ray data on the full Poisson likelihood."""

from xpolfit import estimators, plot
from xpolfit._api import (
    Fit,
    Posterior,
    QuickLook,
    evaluate,
    fit,
    fit_many,
    lightcurve,
    quicklook,
    read_result,
    sample,
)
from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._version import __version__
from xpolfit.data._data import Data
from xpolfit.data._load import load
from xpolfit.inference._agreement import Agreement
from xpolfit.inference._derived import Measurement
from xpolfit.inference._goodness import Comparison, Goodness
from xpolfit.inference._likelihood import Likelihood
from xpolfit.inference._profile import Interval, Scan
from xpolfit.inference._records import FittedParameter
from xpolfit.models._definitions import mdefine
from xpolfit.models._model import Model
from xpolfit.models._parameter import Parameter
from xpolfit.models._user import component
from xpolfit.quicklook._polarization import Polarization
from xpolfit.simulate._instrument import Instrument
from xpolfit.simulate._planning import Plan, mdp
from xpolfit.simulate._simulate import simulate
from xpolfit.xcm._read import read_xcm

__all__ = [
    "Agreement",
    "Comparison",
    "Data",
    "Fit",
    "FittedParameter",
    "Goodness",
    "InputError",
    "Instrument",
    "Interval",
    "Likelihood",
    "Measurement",
    "Model",
    "Parameter",
    "Plan",
    "Polarization",
    "Posterior",
    "QuickLook",
    "Scan",
    "XpolfitWarning",
    "__version__",
    "component",
    "estimators",
    "evaluate",
    "fit",
    "fit_many",
    "lightcurve",
    "load",
    "mdefine",
    "mdp",
    "plot",
    "quicklook",
    "read_result",
    "read_xcm",
    "sample",
    "simulate",
]
