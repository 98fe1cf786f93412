"""The check that an example prints what its comments say.

The numbers in a comment on a ``print`` must appear in the block's output, in their order and to the digits
that they show. So must True and False. Other words are free, and so are comments on other statements.
"""

import ast
import io
import re
import tokenize
from decimal import Decimal

ROUNDING = Decimal("0.55")  # of the last digit: a half, and a little for other processors

_VALUE = re.compile(r"(?<![\w.])(?:-?\d+\.?\d*(?:e[-+]?\d+)?|True|False)")


def promised(code: str) -> list[tuple[str, str]]:
    """Each value in a comment on a ``print``, with that comment."""
    lines = {
        line
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "print"
        for line in range(node.lineno, node.end_lineno + 1)
    }
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = [each.string for each in tokens if each.type == tokenize.COMMENT and each.start[0] in lines]
    return [(value, comment) for comment in comments for value in _values(comment)]


def complaint(code: str, output: str) -> str:
    """What is wrong with the first value that the output lacks; or nothing."""
    printed = iter(_values(output))
    for value, comment in promised(code):
        if not any(_agree(value, each) for each in printed):
            return f"{value}, in the comment {comment!r}, is not in its place in the output:\n{output}"
    return ""


def _values(text: str) -> list[str]:
    return _VALUE.findall(text.replace("−", "-"))


def _agree(stated: str, printed: str) -> bool:
    if {stated, printed} & {"True", "False"}:
        return stated == printed
    last_digit = Decimal(10) ** Decimal(stated).as_tuple().exponent
    return abs(Decimal(stated) - Decimal(printed)) <= ROUNDING * last_digit
