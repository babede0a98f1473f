"""Formulas and filters come from the network: what is not in the grammar is refused before a row is read."""

import ast
import random
import re

import pytest

from dnadmm.base.errors import InputError
from dnadmm.study.formula.formula_and_filter import read_filter, read_formula
from tests.sites import ROOT

HOSTILE = {
    "__import__('os').system('true')": "has no meaning",
    "x.__class__": "no attributes",
    "(x).__class__": "no attributes",
    "(x).real": "missing before",
    "x$y": "name the column alone",
    "x@y": "has no meaning",
    "x[0]": "has no meaning",
    "base::system('true')": "missing before",
    "system('true')": "no function system",
    "os.system('true')": "no function os.system",
    "eval(parse(text = '1'))": "no function eval",
    "`eval`('1')": "no function eval",
    "log(x)(y)": "missing before",
    "(lambda: 1)()": "missing before",
    "function(x) x": "missing before",
    "x; y": "has no meaning",
    "f'{x}'": "missing before",
    "x^1000000": "at most 100",
    "x^(10^10)": "at most 100",
    "x * 9^9^9^9": "no finite value|at most 100",
    "x * 9**9**9**9": "no finite value|at most 100",
    "x + 1e999": "at most 1e",
    "x + " + "9" * 3000: "over 200 characters",
    "x + 1/0": "no finite value",
    "(" * 1900 + "x" + ")" * 1900: "nested over",
    "log(" * 700 + "x" + ")" * 700: "nested over",
    "-" * 4000 + "x": "nested over",
    "(" + "!" * 4000 + "x)": "nested over",
    "x^" * 1900 + "x": "nested over",
    "x + " * 10**6 + "x": "the limit is 4,096",
    "`a\x1b[2J`": "control character",
    "x\0": "has no meaning",
    "'" + "\\" * 4001: "never closed",
}


def refusal(read, text):
    with pytest.raises(InputError) as caught:
        read(text)
    message = str(caught.value)
    assert caught.value.public == message
    assert message.isprintable()
    assert len(message) < 600
    return message


@pytest.mark.parametrize(("text", "cause"), HOSTILE.items(), ids=range(len(HOSTILE)))
@pytest.mark.parametrize("place", ["y ~ I({})", "I({}) ~ x", "y ~ x + offset({})", "{} > 0"])
def test_a_hostile_expression_is_refused_wherever_it_stands(text, cause, place):
    assert re.search(cause, refusal(read_formula if "~" in place else read_filter, place.format(text)))


def names(count, sign, stem="x"):
    return sign.join(f"{stem}{at}" for at in range(count))


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("*".join(f"factor(x{at})" for at in range(30)), "can join 10 variables"),
        (names(30, ":"), "can join 10 variables"),
        (names(30, "/"), "can join 10 variables"),
        (f"({names(30, '+')})^30", "order from 1 to 10"),
        (f"({names(800, '+')})^2", "too many terms"),
        (":".join(f"({names(100, '+', stem)})" for stem in "abc"), "too many terms"),
        ("(a + b)^1e9", "order from 1 to 10"),
        (f"ns(x, knots = c({', '.join(map(str, range(1, 99)))}), Boundary.knots = c(0, 99))", "50 knots"),
    ],
    ids=range(8),
)
def test_a_formula_that_would_expand_too_far_is_refused(right, cause):
    assert cause in refusal(read_formula, f"y ~ {right}")


def test_a_dot_is_bounded_once_the_columns_are_known():
    assert "too many terms" in refusal(read_formula("y ~ .^2").terms, names(5000, " ").split())


def test_a_long_sum_is_not_deep():
    assert len(read_formula(f"y ~ {names(800, '+')}").terms().products) == 800


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("y ~ blood pressure", "▶pressure", "backquotes"),
        ("y ~ a + ", "+ ▶)", "missing at the end"),
        ("y ~ log(a + b", "log▶(a", "never closed"),
        ("y ~ a + b)", "b▶)", "closes nothing"),
        ("y = a + b", "▶= a", "~ after the response"),
        ("a + b", "▶a", "~ is missing"),
        ("~ a + b", "▶~", "the response is missing"),
        ("y ~ a, b", "▶, b", "+ between terms"),
        ("y ~ age^2", "▶^2", "I(age^2)"),
        ("y ~ age/10", "▶/10", "I(age/10)"),
        ("y ~ age > 50", "▶> 50", "goes in I()"),
        ("y ~ 3 + 4", "▶3", "`3`"),
        ("14 ~ a", "▶14", "backquotes"),
        ("y ~ 2nd", "▶2nd", "`2nd`"),
        ("y ~ Log(a)", "▶Log", "did you mean log()"),
        ("y ~ np.log(a)", "▶np", "did you mean log()"),
        ("y ~ poly(a, 2)", "▶poly", "x + I(x^2)"),
        ("y ~ ns(a, df = 3)", "▶ns", "Boundary.knots"),
        ("y ~ ns(a, knots = 9, Boundary.knots = c(0, 5))", "▶9", "between the two boundaries"),
        ("y ~ a + (1 | site)", "▶| site", "not offered"),
        ("y ~ a * offset(b)", "▶offset", "add it with +"),
        ("y ~ factor(I(id * 1000 + age))", "▶I(id", "would disclose cells"),
        ("y ~ factor(a, levels = c(2, 1))", "▶factor", "--levels"),
        ("y ~ a + y", "+ ▶y", "is the response"),
        ("y ~ I(is.na(a))", "▶is.na", "only in --where"),
        ("arm = 'a'", "▶= 'a'", "=="),
        ("arm == “a”", "▶“a", 'write "'),
        ("40 <= age < 65", "▶<= age", "40 <= age & age < 65"),
        ("age > '40'", "▶> '40'", "no quotes"),
        ("age != NA", "▶NA", "is.na"),
        ("cp in [1, 2]", "▶[1", "c(1, 2)"),
        ("age + 1", "▶age", "no condition"),
    ],
)
def test_an_error_points_at_the_place_and_suggests_the_fix(text, place, advice):
    message = refusal(read_formula if "~" in text or "+ b" in text else read_filter, text)
    assert place in message
    assert advice in message


def test_any_text_is_either_read_or_refused_and_what_is_read_prints_as_itself():
    pieces = (
        "a b `c,d` . 0 1 2.5 'x' + - * / : ^ ( ( ) ) , ~ == < & | ! %in% = log( I( c( factor( offset( is.na("
    )
    draw, read = random.Random(0), 0
    for _ in range(4000):
        text = " ".join(draw.choices(pieces.split(), k=draw.randint(1, 6)))
        for reader, whole in ((read_formula, f"y ~ {text}"), (read_filter, f"a > {text}")):
            try:
                tree = reader(whole)
            except InputError:
                continue
            again, read = reader(str(tree)), read + 1
            assert getattr(again, "right", again) == getattr(tree, "right", tree)
    assert read > 200


def test_nothing_that_handles_a_formula_can_run_text_as_code():
    for path in (*ROOT.glob("dnadmm/study/formula/*.py"), *ROOT.glob("dnadmm/data/design/*.py")):
        names = {getattr(node, "id", None) for node in ast.walk(ast.parse(path.read_text("utf-8")))}
        assert names.isdisjoint({"eval", "exec", "compile", "__import__"}), path


def test_nested_membership_is_worked_out_once_at_each_depth():
    nested = "(" * 12 + "1" + " %in% c(1, 2, 3, 4, 5, 6, 7, 8, 9))" * 12
    assert read_filter(f"x > {nested}")


def test_a_remainder_beside_membership_is_shown_its_brackets():
    with pytest.raises(InputError, match=r"\(id %% 5\) %in%"):
        read_filter("id %% 5 %in% c(0, 1)")
