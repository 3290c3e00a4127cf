"""Pulse phase against time, from a few numbers or from a par file."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, texts_of
from xpolfit._types import Array, PathLike
from xpolfit._units import number, positive
from xpolfit.data.timing._barycentre import Barycentring
from xpolfit.data.timing._direction import Direction
from xpolfit.data.timing._irregularities import Irregularity, UnreadStretch
from xpolfit.data.timing._orbit import Orbit, turns
from xpolfit.data.timing._par_reading import read_ephemeris
from xpolfit.data.timing._par_writing import par_lines
from xpolfit.formats import Clock, EventTable, write_text

_CHUNK = 2**15
_FREQUENCY_STEP = 1.0  # Seconds. Orbits are far longer, and the rounding of a phase is far smaller.


def _in_ascii(text: str) -> str:
    """The text on one line, in characters that any timing program can read."""
    return unicodedata.normalize("NFKD", " ".join(text.split())).encode("ascii", "replace").decode()


@dataclass(frozen=True)
class Ephemeris:
    """φ = f0 Δt + f1 Δt²/2 + ... − zero in cycles, where Δt = TIME − orbital delay − epoch in seconds.

    Glitches and timing noise add to that. `ephemeris["F0"]` gives a term by its name in a par file.
    """

    epoch: float
    f0: float
    f1: float = 0.0
    f2: float = 0.0
    higher: tuple[float, ...] = ()  # f3, f4, ...
    orbit: Orbit | None = None
    zero: float = 0.0
    file: Path | None = None  # The par file, as long as the terms are that file's.
    clock: Clock | None = None  # What its seconds count from. None stands for the clock of any events.
    notes: tuple[str, ...] = ()
    irregularities: tuple[Irregularity, ...] = ()
    name: str = ""  # The pulsar's.
    position: Direction | None = None
    start: float = -math.inf  # This and the next are the MJDs between which it is known to hold.
    finish: float = math.inf
    unread: tuple[UnreadStretch, ...] = ()
    findings: tuple[Finding, ...] = ()
    errors: tuple[tuple[str, float], ...] = ()  # Of the terms that were refined, by name.
    made_from: Path | None = None  # The par file that it was changed from, which it must not overwrite.

    @classmethod
    def of(cls, values: Any) -> "Ephemeris":
        """Read a par file, or (epoch, f0[, f1[, f2]]). An ephemeris is returned as it is."""
        if isinstance(values, Ephemeris):
            return values
        if isinstance(values, str | os.PathLike):
            read = read_ephemeris(Path(values).expanduser())
            made = cls(**read.fields)
            if read.reference_arrival is None:
                return replace(made, zero=read.phase_offset)
            at_reference = float(made.cycles(np.array(read.reference_arrival)))
            return replace(made, zero=read.phase_offset + at_reference % 1)
        if not (hasattr(values, "__len__") and 2 <= len(values) <= 4):
            raise InputError(
                f"ephemeris: expected a par file, or epoch, f0 and at most two derivatives, not '{values}'"
            )
        units = ("s", "Hz", "Hz/s", "Hz/s2")
        terms = [number(value, unit, "ephemeris") for value, unit in zip(values, units, strict=False)]
        epoch, f0, f1, f2 = terms + [0.0] * (len(units) - len(terms))
        return cls(epoch, positive(f0, "Hz", "the ephemeris's frequency"), f1, f2)

    @property
    def spin(self) -> tuple[float, ...]:
        """The frequency at the epoch and its derivatives, in Hz, Hz/s, and so on."""
        return (self.f0, self.f1, self.f2, *self.higher)

    def _terms(self) -> dict[str, float]:
        terms = {f"F{order}": value for order, value in enumerate(self.spin)}
        terms["PEPOCH"] = self.epoch
        if self.orbit:
            terms[self.orbit.epoch_name] = self.orbit.epoch
            terms["A1"] = self.orbit.axis
        return terms

    def __getitem__(self, name: str) -> float:
        """F0, F1, ... in Hz/sⁿ; A1 in light seconds; or PEPOCH, TASC or T0 in seconds of TIME."""
        terms = self._terms()
        if name not in terms and not re.fullmatch(r"F\d", name):
            raise InputError(f"the ephemeris has no term '{name}'; it has {', '.join(terms)}")
        return terms.get(name, 0.0)

    def with_terms(self, **values: float) -> "Ephemeris":
        """A copy with other values for some terms, in the units of `ephemeris[name]`.

        It is no longer the par file's, so it keeps neither that file's remarks nor its START and FINISH.
        """
        terms = {name: self[name] for name in [*self._terms(), *values]} | values
        orders = [int(name[1:]) for name in terms if name.startswith("F")]
        f0, f1, f2, *higher = (float(terms.get(f"F{order}", 0.0)) for order in range(max(orders) + 1))
        orbit = self.orbit and replace(self.orbit, epoch=terms[self.orbit.epoch_name], axis=terms["A1"])
        changed = replace(self, epoch=terms["PEPOCH"], f0=f0, f1=f1, f2=f2, higher=tuple(higher), orbit=orbit)
        changed = replace(changed, made_from=self.file or self.made_from)
        return replace(changed, file=None, notes=(), findings=(), errors=(), start=-math.inf, finish=math.inf)

    def on(self, clock: Clock | None, events: Path) -> "Ephemeris":
        """The ephemeris on the clock of an event list's TIME. Plain numbers are on that already."""
        if self.clock is None:
            return replace(self, clock=clock)
        if clock is None:
            raise InputError(f"{events}: it has no MJDREF, so the dates of {self.title} cannot be placed")
        shift = self.clock.after(clock)
        return replace(
            self,
            epoch=self.epoch + shift,
            orbit=self.orbit and replace(self.orbit, epoch=self.orbit.epoch + shift),
            irregularities=tuple(term.later(shift) for term in self.irregularities),
            clock=clock,
        )

    def for_table(self, table: EventTable) -> "Ephemeris":
        """The ephemeris on an event list's clock. If it has no position, it takes the barycentring's."""
        placed = replace(self.on(table.origin.clock, table.path), name=self.name or table.origin.target)
        if self.position is None and isinstance(table.barycentring, Barycentring):
            return replace(placed, position=table.barycentring.source)
        return placed

    @property
    def title(self) -> str:
        """What messages call it."""
        return self.file.name if self.file else "the ephemeris"

    def record(self) -> str | list[float] | list[str]:
        """For saved results: the par file's name, the four numbers, or else the lines of a par file."""
        if self.file:
            return str(self.file)
        if self.higher or self.orbit or self.zero or self.irregularities:
            return [" ".join(line.split()) for line in par_lines(self, {})]
        return [self.epoch, self.f0, self.f1, self.f2]

    def cycles(self, time: Array) -> Array:
        """The phase at seconds of TIME, with its whole turns."""
        flat = np.ravel(time)
        cycles = np.empty(len(flat))
        # In pieces, since an orbit needs a dozen arrays as long as the times.
        for first in range(0, len(flat), _CHUNK):
            rows = slice(first, first + _CHUNK)
            delay = self.orbit.delay(flat[rows]) if self.orbit else 0.0
            cycles[rows] = turns(self.spin, flat[rows] - self.epoch - delay) - self.zero
            for term in self.irregularities:
                cycles[rows] += term.cycles(flat[rows] - delay, self.f0)
        return cycles.reshape(np.shape(time))

    def phases(self, time: Array) -> Array:
        """The phase in [0, 1) at seconds of TIME."""
        phases = self.cycles(time)
        # A tiny negative phase leaves a remainder of exactly 1, so the remainder is taken twice.
        phases %= 1
        phases %= 1
        return phases

    def frequency(self, time: Array) -> Array:
        """The frequency in Hz that is observed at seconds of TIME."""
        turned = self.cycles(time + _FREQUENCY_STEP) - self.cycles(time - _FREQUENCY_STEP)
        return turned / (2 * _FREQUENCY_STEP)

    def write(self, path: PathLike, errors: Mapping[str, float] | None = None) -> None:
        """Write a par file in TDB, which PINT and `load` read. Its TZRMJD keeps phase zero where it is.

        Any warnings on the ephemeris are kept as comments.

        errors: those of some terms, by name, in the units of `ephemeris[name]`; by default a refinement's.
        """
        lines = par_lines(self, errors or dict(self.errors))
        lines += ["# WARNING: " + _in_ascii(text) for text in texts_of(self.findings)]
        source = self.file or self.made_from
        write_text(path, "\n".join(lines) + "\n", inputs=[source] if source else [])
