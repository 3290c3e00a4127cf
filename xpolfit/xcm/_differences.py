"""The parts of a model that Xspec computes differently."""

from collections.abc import Iterator, Sequence

import numpy as np

from xpolfit.data import Spectrum
from xpolfit.models import (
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


def _children(node: Node) -> Sequence[Node]:
    """Those that hold photons."""
    if isinstance(node, Sum):
        return node.terms
    return [node.operand] if isinstance(node, Product | Convolution) and node.operand else []


def unpolarized(node: Node) -> Iterator[Node]:
    """The largest parts with no polarization factor. Xspec gives them Q = U = I."""
    if not is_polarized(node):
        yield node
    elif not (isinstance(node, Product) and any(map(is_polarized, node.factors))):
        for child in _children(node):
            yield from unpolarized(child)


def partly_polarized(node: Node) -> list[str]:
    """The definitions that add an unpolarized term to a polarized one. Xspec gives that term Q = U = I."""
    components = [each for leaf in leaves(node) for each in called(leaf.component)]
    return list(dict.fromkeys(each.name for each in components if has_unpolarized_term(each)))


def normalised_stokes(node: Node) -> Iterator[Leaf]:
    """Components like cflux with a polarization inside. Xspec scales Q and U each to the whole flux."""
    if isinstance(node, Convolution) and is_polarized(node.operand):
        component = node.leaf.component
        if component.name == "cpflux" or any(spec.role == "log_norm" for spec in component.parameters):
            yield node.leaf
    for child in _children(node):
        yield from normalised_stokes(child)


def convolutions(node: Node) -> list[str]:
    return [
        each.name for leaf in leaves(node) for each in called(leaf.component) if each.kind == "convolution"
    ]


def half_bin(spectra: Sequence[Spectrum]) -> float | None:
    """From the lower edge, where Xspec takes pollin, to the centre; None unless all bins are alike."""
    widths = np.concatenate([np.diff(each.response.edges) for each in spectra if each.polarimetric])
    return round(float(widths.mean()) / 2, 7) if np.ptp(widths) < 1e-3 * widths.mean() else None
