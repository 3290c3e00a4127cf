"""Expressions that release 1 saved. There a bracket bound more tightly than `*`."""

from xpolfit._errors import InputError
from xpolfit.formats import plain_characters
from xpolfit.models.expression._tokens import ExpressionToken, expression_tokens
from xpolfit.models.expression._tree import Node, convolutions_in, leaves


class BracketedFactors(InputError):
    """A convolution in brackets with no spectrum. `flattened` is the text as release 1 read it."""

    flattened = ""


def _end_of_factor(tokens: list[ExpressionToken], first: int) -> int:
    """Find the first token from `first` on that is joined by an operator or closes an outer bracket."""
    depth = 0
    for at in range(first, len(tokens)):
        symbol = tokens[at].symbol
        if symbol == "(":
            depth += 1
        elif symbol == ")":
            depth -= 1
        if depth < 0 or (depth == 0 and symbol in ("*", "+")):
            return at
    return len(tokens)


def flattened(text: str, opening: int, closing: int) -> str:
    """Join the factors between two brackets, given as numbers of tokens, to what follows them."""
    tokens = expression_tokens(text)
    before = text[: tokens[opening].start]
    factors = text[tokens[opening].end : tokens[closing].start]
    following = tokens[closing + 1 :]
    if following and (following[0].symbol == "(" or following[0].name):
        # What stood beside the bracket, with no `*`, was all that it acted on.
        after = _end_of_factor(tokens, closing + 1)
        end = tokens[after].start if after < len(tokens) else len(text)
        operand = text[tokens[closing].end : end]
        return f"{before}({factors}*{operand}){text[end:]}"
    if opening > 0 and tokens[opening - 1].symbol not in ("*", "+", "("):
        before += "*"  # The bracket stood for the operator.
    return before + factors + text[tokens[closing].end :]


def bracketed_as_in_release_1(text: str, tree: Node) -> str:
    """Return the expression that means now what `text`, whose tree this is, meant in release 1.

    For example, cflux(diskbb)*tbabs was (cflux(diskbb))*tbabs.
    """
    plain = plain_characters(text)
    tokens = expression_tokens(plain)
    token_of_position = [at for at, token in enumerate(tokens) if token.name]
    insertions = []
    for convolution in convolutions_in(tree):
        first = token_of_position[convolution.leaf.position]
        last = _end_of_factor(tokens, first + 1) - 1
        acted_on_now = leaves(convolution.operand)
        acted_on_then = [leaf for leaf in acted_on_now if first <= token_of_position[leaf.position] <= last]
        spectrum = next(leaf for leaf in acted_on_now if leaf.component.kind == "additive")
        if spectrum in acted_on_then and len(acted_on_then) < len(acted_on_now):
            insertions.append((tokens[first].start, "("))
            insertions.append((tokens[last].end, ")"))
    if not insertions:
        return text
    for at, bracket in sorted(insertions, reverse=True):
        plain = plain[:at] + bracket + plain[at:]
    return plain
