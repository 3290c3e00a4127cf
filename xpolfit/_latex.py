"""Text, numbers and tables as LaTeX that needs no package."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

RULE = r"\hline"
NOTHING = r"$\cdots$"
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_POWER = "[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+"
_GREEK = {
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "δ": "delta",
    "θ": "theta",
    "μ": "mu",
    "ν": "nu",
    "σ": "sigma",
    "φ": "phi",
    "χ": "chi",
    "ψ": "psi",
    "Γ": "Gamma",
    "Δ": "Delta",
}
_CHARACTERS = (
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # After \\ they would be taken as its options.
    | {char: f"$\\{name}$" for char, name in _GREEK.items()}
    | {char: f"${char}$" for char in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}
    | {"–": "--", "−": "$-$", "±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$", "″": "$''$", "′": "$'$"}
)


def _character(char: str) -> str:
    if char in _CHARACTERS:
        return _CHARACTERS[char]
    if re.fullmatch(f"[ -~]|{_POWER}|(?![ÐÞðþ÷])[À-ÿ]", char):
        return char
    # pdflatex stops at any other character.
    letter = unicodedata.normalize("NFKD", char)[0]
    return letter if letter.isascii() and letter.isalnum() else "?"


def escaped(text: str) -> str:
    """Such that LaTeX shows the text as it is."""
    safe = "".join(map(_character, text))
    return re.sub(_POWER, lambda run: f"$^{{{run[0].translate(_RAISED)}}}$", safe)


def unit(text: str) -> str:
    """With negative powers for slashes, as journals ask."""
    first, *divisors = re.split(r"/(?![^(]*\))", text)
    factors = []
    if first != "1":
        factors.append(re.sub(r"^1e(\d+)", r"$10^{\1}$", escaped(first)))
    for divisor in divisors:
        base = divisor.rstrip("⁰¹²³⁴⁵⁶⁷⁸⁹")
        power = divisor.removeprefix(base).translate(_RAISED) or "1"
        factors.append(f"{escaped(base)}$^{{-{power}}}$")
    return r"\,".join(factors)


def formula(form: str, pieces: Sequence[str]) -> str:
    """Numbers as `rounded` gives them, put into `form`, with a shared power of ten taken out."""
    power = max(piece.partition("e")[2] for piece in pieces)
    body = form.format(*(piece.partition("e")[0] for piece in pieces))
    if not power:
        return f"${body}$"
    if len(pieces) > 1:
        body = f"({body})"
    return rf"${body} \times 10^{{{int(power)}}}$"


def marked(text: str, marks: Sequence[str]) -> str:
    """With the letters of its footnotes."""
    return rf"{text}\textsuperscript{{\,{','.join(marks)}}}" if marks else text


def row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def spanning(count: int, alignment: str, text: str) -> str:
    return rf"\multicolumn{{{count}}}{{{alignment}}}{{{text}}}"


def _as_power(number: re.Match[str]) -> str:
    exponent = "".join("⁰¹²³⁴⁵⁶⁷⁸⁹"[int(digit)] for digit in number[2])
    return f"{number[1]}×10⁻{exponent}"


def tabular(
    alignment: str, title: str, body: Sequence[str], notes: Sequence[str], warnings: Sequence[str], width: int
) -> str:
    """`body` is LaTeX and the rest is plain text. Notes are wrapped to `width` characters.

    Warnings are for the author, so they become comments.
    """
    size = len(alignment)
    lines = [f"% WARNING: {' '.join(text.split())}" for text in warnings]
    lines = ["".join(char if char.isprintable() else "?" for char in line) for line in lines]
    lines.append(rf"\begin{{tabular}}{{{alignment}}}")
    if title:
        lines.append(row([spanning(size, "c", escaped(title))]))
    lines += [RULE, RULE, *body, RULE]
    for note in notes:
        note = re.sub(r"(?<=p = )([\d.]+)e-0?(\d+)", _as_power, note)
        for line in textwrap.wrap(note, width, break_on_hyphens=False):
            lines.append(row([spanning(size, "l", rf"\footnotesize {escaped(line)}")]) + "[-2pt]")
    return "\n".join([*lines, r"\end{tabular}", ""])
