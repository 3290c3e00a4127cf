"""Statistics on the folded model, and their sum."""

from xpolfit.stats._spectra import SpectrumTerm
from xpolfit.stats.events._term import EventTerm

__all__ = ["EventTerm", "SpectrumTerm"]
