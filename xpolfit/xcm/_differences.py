"""The parts of a model that Xspec computes differently."""

from collections.abc import Iterator, Sequence

import numpy as np

from xpolfit.data import Spectrum
from xpolfit.models import (
    Component,
    Convolution,
    Leaf,
    Node,
    Product,
    Sum,
    called,
    has_unpolarized_term,
    is_polarized,
    leaves,
)

_EQUAL_WIDTHS = 1e-3  # Bins whose widths differ by less than this fraction count as alike.


def _children(node: Node) -> Sequence[Node]:
    """Return the parts of a node that hold photons."""
    if isinstance(node, Sum):
        return node.terms
    if isinstance(node, Product | Convolution) and node.operand:
        return [node.operand]
    return []


def all_components(node: Node) -> list[Component]:
    """List a node's components, with all that their definitions call."""
    return [component for leaf in leaves(node) for component in called(leaf.component)]


def unpolarized(node: Node) -> Iterator[Node]:
    """Yield the largest parts with no polarization factor. Xspec gives them Q = U = I."""
    if not is_polarized(node):
        yield node
        return
    if isinstance(node, Product) and any(is_polarized(factor) for factor in node.factors):
        return
    for child in _children(node):
        yield from unpolarized(child)


def partly_polarized(node: Node) -> list[str]:
    """Name the definitions that add an unpolarized term to a polarized one. Xspec gives it Q = U = I."""
    names = [component.name for component in all_components(node) if has_unpolarized_term(component)]
    return list(dict.fromkeys(names))


def normalised_stokes(node: Node) -> Iterator[Leaf]:
    """Yield components like cflux with a polarization inside. Xspec scales Q and U each to the whole flux."""
    if isinstance(node, Convolution) and is_polarized(node.operand):
        component = node.leaf.component
        if component.name == "cpflux" or any(spec.role == "log_norm" for spec in component.parameters):
            yield node.leaf
    for child in _children(node):
        yield from normalised_stokes(child)


def convolutions(node: Node) -> list[str]:
    """Name the convolutions, including those inside definitions."""
    return [component.name for component in all_components(node) if component.kind == "convolution"]


def half_bin(spectra: Sequence[Spectrum]) -> float | None:
    """Return the keV from a bin's lower edge, where Xspec takes pollin, to its centre; None if it varies."""
    edges = [spectrum.response.edges for spectrum in spectra if spectrum.polarimetric]
    widths = np.concatenate([np.diff(grid) for grid in edges])
    if np.ptp(widths) < _EQUAL_WIDTHS * widths.mean():
        return round(float(widths.mean()) / 2, 7)
    return None
