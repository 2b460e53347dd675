"""An expression has the value that Python gives it, and anything but mathematics is refused."""

import math
import operator
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tpbb
from tpbb.numerics.kernel_loops import add_force_sums, force_loop

X = np.array([0.3, -0.85])
Y = np.array([-0.45, 0.6, 0.95])


def kernel(text):
    return tpbb.Kernel(name="expression", expr=text, radius=0.7, params={"k": -1.5})


# A tree is its text, and its value as a function of x and y in plain Python.
LEAVES = st.sampled_from(
    [
        ("x", lambda x, y: x),
        ("y", lambda x, y: y),
        ("radius", lambda x, y: 0.7),
        ("k", lambda x, y: -1.5),
        ("pi", lambda x, y: math.pi),
        ("2", lambda x, y: 2.0),
        ("1e-1", lambda x, y: 0.1),
    ]
)
#: Each form is the template of an expression, and the same operation in plain Python.
FORMS = [
    ("({}+{})", operator.add),
    ("({} - {})", operator.sub),
    ("({}*{})", operator.mul),
    ("({}/{})", operator.truediv),
    ("(abs({})**{})", lambda a, b: abs(a) ** b),
    ("(-{}**2)", lambda a: -(a**2)),
    ("({}**3)", lambda a: a**3),
    ("({} < {} <= {})", lambda a, b, c: float(a < b <= c)),
    ("({} >= {})", lambda a, b: float(a >= b)),
    ("({} and not {})", lambda a, b: float(bool(a) and not b)),
    ("({} or {})", lambda a, b: float(bool(a) or bool(b))),
    ("({} if {} else {})", lambda a, b, c: a if b else c),
    ("where({} > 0, {}, {})", lambda a, b, c: b if a > 0 else c),
    ("min({}, {}, {})", min),
    ("clip({}, -1, 1)", lambda a: max(-1.0, min(a, 1.0))),
    ("tanh({})", math.tanh),
    ("exp({})", math.exp),
    ("sqrt({})", math.sqrt),
    ("atan({})", math.atan),
]


def apply_form(form, subtrees):
    """Return the tree that applies a form to as many of the subtrees as it takes."""
    template, operation = form
    texts, functions = zip(*subtrees[: template.count("{}")], strict=True)
    return template.format(*texts), lambda x, y: operation(*(f(x, y) for f in functions))


TREES = st.recursive(
    LEAVES,
    lambda trees: st.builds(apply_form, st.sampled_from(FORMS), st.tuples(trees, trees, trees)),
    max_leaves=20,
)


@settings(max_examples=300)
@given(TREES)
def test_an_expression_has_its_value(tree):
    text, value = tree
    for (i, j), result in np.ndenumerate(kernel(text).table(X, Y)):
        partner = Y[j] - 1e-12 * np.sign(Y[j] - X[i])  # a table moves each partner slightly nearer
        try:
            expected = value(float(X[i]), float(partner))
        except ArithmeticError, ValueError:
            continue
        assert result == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_compiled_code_agrees_with_the_table():
    operands = "(x*x)", "(y+k)", "radius"
    terms = [template.format(*operands) for template, _ in FORMS]
    summed = kernel(" + ".join(terms))
    velocities = np.zeros(X.size)
    add_force_sums(force_loop(summed, 1.0), X[None], Y[None], np.ones(Y.size), velocities[None])
    assert np.isfinite(velocities).all()
    np.testing.assert_allclose(velocities, summed.forces(X, Y).sum(axis=1), rtol=1e-9)


WORDS = "x y k radius exp min lambda import for in if else not _number __class__ 9 1e999 1j 's'"
TOKENS = [*WORDS.split(), *"()[]{}.,:=<>+-*/%^&@~ ", "**", ":="]


@pytest.mark.slow
@settings(max_examples=1000)
@given(st.text(max_size=12) | st.lists(st.sampled_from(TOKENS), max_size=9).map("".join))
def test_any_text_gives_numbers_or_a_clear_refusal(text):
    try:
        table = kernel(text).table(X, Y)
    except tpbb.InputError as error:
        assert str(error).startswith(("expr: ", "params."))
    else:
        assert table.shape == (2, 3)
        assert table.dtype == float


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('pathlib').Path('ran').touch()", "is not allowed"),
        ("open('ran', 'w')", "is not allowed"),
        ("eval(x)", "unknown function eval"),
        ("x.__class__", "is not allowed"),
        ("np.exp(x)", "is not allowed"),
        ("(lambda: 1)()", "is not allowed"),
        ("[x for x in y][0]", "is not allowed"),
        ("exp(x, out=y)", "is not allowed"),
        ("exp(x, y)", "exp takes 1 arguments"),
        ("_number", "can't be used"),
        ("x^2", r"with \*\*"),
        ("x +", "can't read"),
        ("x/radus", "params.radus: needs a value.* Did you mean radius"),
        ("x+" * 600 + "x", "the limit is 1,000"),
        ("-" * 50 + "x", "nested too deeply"),
        ("(" * 300 + "x" + ")" * 300, "can't read"),
        ("(0<" * 30 + "x" + "<1)" * 30, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_mathematics_is_refused(text, message):
    with pytest.raises(tpbb.InputError, match=message):
        kernel(text)
    assert not Path("ran").exists()


def test_a_comment_ends_with_its_line():
    commented = kernel("k * exp(-abs(x - y))  # attraction\n- radius  # repulsion\n")
    plain = kernel("k * exp(-abs(x - y)) - radius")
    np.testing.assert_array_equal(commented.table(X, Y), plain.table(X, Y))
    assert commented.expression.canonical == plain.expression.canonical


def test_a_tower_of_powers_is_just_infinite():
    assert np.isinf(kernel("9**9**9**9").table(X, Y)).all()
