"""Parsing Xspec model expressions into a tree."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from xpolfit._errors import InputError
from xpolfit.formats import plain_characters
from xpolfit.models._component import Component

MAX_LENGTH = 10_000
MAX_DEPTH = 30
MAX_COMPONENTS = 200
UNWRITTEN = -1  # The position of a step that is no component of the expression, such as a change of grid.
_TOKEN = re.compile(r"\s*(?:([A-Za-z_]\w*)(?:\s*\{([^{}]*)\})?|([+*()])|(\S))")


@dataclass(frozen=True)
class Leaf:
    position: int  # From 0, in the order written.
    component: Component


@dataclass(frozen=True)
class Sum:
    terms: tuple["Node", ...]


@dataclass(frozen=True)
class Product:
    """Factors acting on one additive operand, or on none if the product is itself only a factor."""

    factors: tuple["Node", ...]
    operand: "Node | None"


@dataclass(frozen=True)
class Convolution:
    leaf: Leaf
    operand: "Node"


Node = Leaf | Sum | Product | Convolution


def leaves(node: Node) -> list[Leaf]:
    if isinstance(node, Leaf):
        return [node]
    if isinstance(node, Convolution):
        return [node.leaf] * (node.leaf.position != UNWRITTEN) + leaves(node.operand)
    children = node.terms if isinstance(node, Sum) else (*node.factors, *filter(None, [node.operand]))
    return sorted((leaf for child in children for leaf in leaves(child)), key=lambda leaf: leaf.position)


def rescaled(node: Node | None) -> list[list[Leaf]]:
    """The components inside each convolution that sets the flux itself, as cflux does."""
    if isinstance(node, Sum):
        return [found for term in node.terms for found in rescaled(term)]
    if not isinstance(node, Product | Convolution):
        return []
    sets_flux = isinstance(node, Convolution) and any(
        p.role == "log_norm" for p in node.leaf.component.parameters
    )
    return [leaves(operand) for operand in [node.operand] if operand and sets_flux] + rescaled(node.operand)


def acting_on(node: Node) -> dict[int, list[Leaf]]:
    """For each additive component's position: that component, and all that multiply or convolve it."""
    if isinstance(node, Leaf):
        return {node.position: [node]}
    if isinstance(node, Sum):
        return {position: found for term in node.terms for position, found in acting_on(term).items()}
    assert node.operand is not None
    own = (
        [leaf for factor in node.factors for leaf in leaves(factor)]
        if isinstance(node, Product)
        else [node.leaf]
    )
    own = [leaf for leaf in own if leaf.position != UNWRITTEN]
    return {position: found + own for position, found in acting_on(node.operand).items()}


def _kinds(node: Node) -> set[str]:
    return {leaf.component.kind for leaf in leaves(node)}


def _is_additive(node: Node) -> bool:
    return "additive" in _kinds(node)


def is_polarized(node: Node) -> bool:
    return any(leaf.component.kind == "polarization" or leaf.component.stokes for leaf in leaves(node))


class BracketedFactors(InputError):
    """A convolution in brackets with no spectrum. `flattened` is the text as release 1 read it."""

    flattened = ""


def _flattened(text: str, opening: int, closing: int) -> str:
    """With the factors between these two tokens joined to what follows them."""
    tokens = list(_TOKEN.finditer(text))
    start, stop, depth = tokens[opening].start(3), tokens[closing].start(3), 0
    following = tokens[closing + 1 :]
    if not following or not (following[0][3] == "(" or following[0][1]):
        adjoins = opening > 0 and tokens[opening - 1][3] not in ("*", "+", "(")
        return f"{text[:start]}{'*' * adjoins}{text[start + 1 : stop]}{text[stop + 1 :]}"
    end = len(text)
    for token in following:  # What stood beside the bracket, with no `*`, was all that it acted on.
        depth += {"(": 1, ")": -1}.get(token[3], 0)
        if depth < 0 or (depth == 0 and token[3] in ("*", "+")):
            end = token.start(3)
            break
    return f"{text[:stop]}*{text[stop + 1 : end]}){text[end:]}"


class _Parser:
    def __init__(self, text: str, find: Callable[[str, str | None], Component]) -> None:
        self.text, self.find, self.count, self.at = text, find, 0, 0
        self.tokens = [match.groups() for match in _TOKEN.finditer(text)]

    def fault(self, cause: str) -> InputError:
        shown = " ".join(self.text.split())
        return InputError(f"model '{shown[:100]}{'...' * (len(shown) > 100)}': {cause}")

    def take(self, symbol: str) -> bool:
        found = self.at < len(self.tokens) and self.tokens[self.at][2] == symbol
        self.at += found
        return found

    def unexpected(self, wanted: str) -> InputError:
        if self.at == len(self.tokens):
            return self.fault(f"it ends where {wanted} should follow")
        name, _, symbol, other = self.tokens[self.at]
        return self.fault(f"expected {wanted}, not '{name or symbol or other}'")

    def sum(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise self.fault(f"brackets are nested more than {MAX_DEPTH} deep")
        terms = [self.product(depth)]
        while self.take("+"):
            terms.append(self.product(depth))
        if len(terms) == 1:
            return terms[0]
        if not all(map(_is_additive, terms)) and any(_kinds(term) != {"multiplicative"} for term in terms):
            stray = next(term for term in terms if not _is_additive(term))
            raise self.fault(f"'{leaves(stray)[0].component.name}' is a factor: it must multiply a spectrum")
        return Sum(tuple(terms))

    def product(self, depth: int) -> Node:
        """A `*` beside a bracket is redundant: tbabs(diskbb)edge is tbabs*(diskbb)*edge."""
        items = [self.atom(depth)]
        while self.take("*") or self.beside_bracket():
            items.append(self.atom(depth))
        return self.combine(items)

    def beside_bracket(self) -> bool:
        if self.at == len(self.tokens):
            return False
        name, _, symbol, _ = self.tokens[self.at]
        return symbol == "(" or bool(name and self.tokens[self.at - 1][2] == ")")

    def atom(self, depth: int) -> Node:
        if self.take("("):
            opening, inner = self.at - 1, self.sum(depth + 1)
            if not self.take(")"):
                raise self.unexpected("')'")
            if "convolution" in _kinds(inner) and not (isinstance(inner, Leaf) or _is_additive(inner)):
                name = next(c.name for leaf in leaves(inner) if (c := leaf.component).kind == "convolution")
                fault = self.fault(
                    f"'{name}' is in brackets with no spectrum, where Xspec would convolve only factors; "
                    f"to convolve their product with the spectrum, write {name}(factor*spectrum)"
                )
                refusal = BracketedFactors(str(fault))
                refusal.flattened = _flattened(self.text, opening, self.at - 1)
                raise refusal
            return inner
        if self.at == len(self.tokens) or not self.tokens[self.at][0]:
            raise self.unexpected("a component")
        name, file, _, _ = self.tokens[self.at]
        self.at, self.count = self.at + 1, self.count + 1
        if self.count > MAX_COMPONENTS:
            raise self.fault(f"more than {MAX_COMPONENTS} components")
        return Leaf(self.count - 1, self.find(name, file))

    def combine(self, items: list[Node]) -> Node:
        flat: list[Node] = []
        for item in items:
            flat += item.factors if isinstance(item, Product) and item.operand is None else [item]
        spectra = [item for item in flat if _is_additive(item)]
        if len(spectra) > 1:
            first, second = (leaves(item)[-1].component.name for item in spectra[:2])
            raise self.fault(f"'{first}' and '{second}' are both additive and cannot be multiplied")
        if sum(map(is_polarized, flat)) > 1:
            raise self.fault("one additive component has two polarization factors")
        for index, item in enumerate(flat if spectra else []):
            if isinstance(item, Leaf) and item.component.kind == "convolution":
                if spectra[0] not in flat[index + 1 :]:
                    raise self.fault(f"'{item.component.name}' must stand before the spectrum it acts on")
                flat[index:] = spectra[:] = [Convolution(item, self.combine(flat[index + 1 :]))]
                break
        if len(flat) == 1:
            return flat[0]
        return Product(tuple(item for item in flat if item not in spectra), spectra[0] if spectra else None)


def _convolutions(node: Node | None) -> list[Convolution]:
    if isinstance(node, Sum):
        return [found for term in node.terms for found in _convolutions(term)]
    if isinstance(node, Convolution):
        return [node, *_convolutions(node.operand)]
    return _convolutions(node.operand) if isinstance(node, Product) else []


def bracketed_as_in_release_1(text: str, tree: Node) -> str:
    """The expression that means now what `text`, whose tree this is, meant in release 1.

    There a bracket bound more tightly than `*`, so cflux(diskbb)*tbabs was (cflux(diskbb))*tbabs.
    """
    plain = plain_characters(text)
    tokens = list(_TOKEN.finditer(plain))
    names = [at for at, token in enumerate(tokens) if token[1]]
    brackets = []
    for convolution in _convolutions(tree):
        first = last = names[convolution.leaf.position]
        depth = 0
        for token in tokens[first + 1 :]:
            depth += {"(": 1, ")": -1}.get(token[3], 0)
            if depth < 0 or (depth == 0 and token[3] in ("*", "+")):
                break
            last += 1
        inside = [first <= names[leaf.position] <= last for leaf in leaves(convolution.operand)]
        additive = [leaf.component.kind == "additive" for leaf in leaves(convolution.operand)]
        if inside[additive.index(True)] and not all(inside):
            brackets += [(tokens[first].start(1), "("), (tokens[last].end(), ")")]
    for at, bracket in sorted(brackets, reverse=True):
        plain = plain[:at] + bracket + plain[at:]
    return plain if brackets else text


def parse(text: str, find: Callable[[str, str | None], Component]) -> Node:
    """`find(name, file)` supplies each component; `file` is what stands in braces after a table's name."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"model: the expression is longer than {MAX_LENGTH} characters")
    parser = _Parser(plain_characters(text), find)
    tree = parser.sum(0)
    if parser.at < len(parser.tokens):
        raise parser.unexpected("'+' or '*'")
    if not _is_additive(tree):
        raise parser.fault("it has no additive component, such as powerlaw")
    for source, *factors in acting_on(tree).values():
        places = [leaf.component.name for leaf in factors if leaf.component.kind == "sky"]
        if len(places) > 1:
            raise parser.fault(
                f"'{source.component.name}' has two sky components, {' and '.join(places[:2])}"
            )
        if any(leaf.component.radial for leaf in factors) and places in ([], ["skypoint"]):
            raise parser.fault("polradial needs an extended sky component, as in skyring*polradial*powerlaw")
    return tree
