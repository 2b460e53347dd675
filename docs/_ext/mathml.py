"""Formulas as MathML, which browsers typeset themselves. The site then needs no script for them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

#: The converter leaves a command that it doesn't know as it is.
_UNKNOWN_COMMAND = re.compile(r"\\[A-Za-z]+")


def _typeset(translator, node, display):
    """Write a formula's MathML in place of its node, and warn of any command that isn't known."""
    mathml = convert(node.astext(), display=display)
    for command in _UNKNOWN_COMMAND.findall(mathml):
        logging.getLogger(__name__).warning("%s can't be typeset", command, location=node)
    translator.body.append(mathml)
    raise nodes.SkipNode


def visit_inline(translator, node):
    _typeset(translator, node, "inline")


def visit_block(translator, node):
    _typeset(translator, node, "block")


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    return {"parallel_read_safe": True}
