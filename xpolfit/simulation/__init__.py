"""Simulated observations and observation planning."""

from xpolfit.simulation._instrument import Instrument, instrument_files
from xpolfit.simulation._planning import Plan, mdp
from xpolfit.simulation._simulate import simulate

__all__: list[str] = []
