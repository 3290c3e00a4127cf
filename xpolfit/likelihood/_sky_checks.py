"""Whether a model's sky components make sense on these data."""

import itertools
from collections.abc import Hashable, Sequence

from xpolfit._errors import InputError
from xpolfit.likelihood._term import Term
from xpolfit.models import Binding, Evaluator, Model


def _looks(binding: Binding, sky: int | None) -> Hashable | None:
    """What sets a source apart from others, or None if something that is free or changes can."""
    slots, components, columns = binding.slots, binding.components, binding.columns[0]
    place = [slots[column] for column in columns[sky]] if sky is not None else []
    if not all(slot.frozen for slot in place):
        return None
    shape = ("skypoint", "") if sky is None else (components[sky].name, components[sky].file)
    parts = []
    for position in sorted({each for source in binding.sources[sky] for each in binding.acting_on[source]}):
        if components[position].clocks or binding.changing.intersection(columns.get(position, ())):
            return None
        if components[position].kind not in ("sky", "polarization"):
            own = (slots[column] for column in columns.get(position, ()))
            parts.append((components[position].name, *(slot.value if slot.frozen else None for slot in own)))
    return shape, tuple(slot.value for slot in place) or (0.0, 0.0), tuple(parts)


def check_sky(model: Model, evaluator: Evaluator, terms: Sequence[Term]) -> None:
    binding, names = evaluator.binding, model._component_names
    placed = [position for position in binding.sources if position is not None]
    if not placed:
        return
    if not any(term.resolved for term in terms):
        raise InputError(
            f"{terms[0].data.file}: {names[placed[0]]} needs the events' positions; load them with field="
        )
    if blind := [term for term in terms if term.data.polarimetric and not term.resolved]:
        binding.doubts.append(
            f"{blind[0].data.file} has no positions, so it is taken to hold all the flux of every source"
        )
    batch = evaluator.batch(binding.linked(binding.values[None]))
    for (dataset, term), position in itertools.product(enumerate(terms), placed):
        term.check_source(batch.brightness(dataset, position, exact=True), names[position])
    looks = {sky: _looks(binding, sky) for sky in binding.sources}
    for first, second in itertools.combinations(looks, 2):
        if looks[first] is not None and looks[first] == looks[second]:
            one, other = (
                "the point at the centre" if each is None else names[each] for each in (first, second)
            )
            raise InputError(
                f"model '{model.expression}': {one} and {other} have the same place, shape and kind of "
                "spectrum, so they cannot be told apart; move one with east and north, or free its position"
            )
