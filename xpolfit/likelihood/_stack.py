"""Several terms evaluated as one, so that they share their hundreds of small array operations."""

from collections.abc import Hashable, Sequence
from typing import Protocol, Self, runtime_checkable

from xpolfit._types import Array
from xpolfit.likelihood._term import ModelBatch, Term


class Stack(Protocol):
    """A quicker way to some terms' total. The terms' own way is the reference."""

    def __call__(self, model_batches: Sequence[ModelBatch]) -> Array | None:
        """Their S for each model, or None if the terms must give it themselves."""


@runtime_checkable
class Stackable(Protocol):
    """A term that can join others."""

    def stack_key(self, twin: int) -> Hashable | None:
        """Terms with the same key can be stacked. Those with the same `twin` see the same photons."""

    @classmethod
    def stack(cls, terms: Sequence[Self]) -> Stack:
        """Of terms with one key."""


def stacked(terms: Sequence[Term], same_photons_as: Sequence[int]) -> list[tuple[list[int], Stack | None]]:
    """Every term's index once, in groups, each with its stack if it has one."""
    alike: dict[Hashable, dict[int, Stackable]] = {}
    others = []
    for index, term in enumerate(terms):
        if isinstance(term, Stackable) and (key := term.stack_key(same_photons_as[index])) is not None:
            alike.setdefault((type(term), key), {})[index] = term
        else:
            others.append(index)
    found: list[tuple[list[int], Stack | None]] = [(others, None)] * bool(others)
    for members in alike.values():
        own = list(members.values())
        found.append((list(members), own[0].stack(own)))
    return found
