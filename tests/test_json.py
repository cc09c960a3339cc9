"""Models through JSON and back, the stored files, and text that is wrong."""

import json
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcop as jc
from tests.support import ROOT, UserGumbel, close, table

CORR = np.array([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]])
LOADINGS = [[0.8, 0], [0.5, 0.4], [0.3, -0.6], [0.2, 0.1]]
TIED = table(12, tied=True)


def bump(u):
    return u * (1 - u)


CUSTOM = {"mine": UserGumbel, "bump": bump, "weibull": nd.Weibull(1.0, 2.0)}

# Each makes a copula of a number in (0, 1).
PAIRS = {
    "Independence": lambda a: jc.Independence(),
    "Comonotonic": lambda a: jc.Comonotonic(),
    "Countermonotonic": lambda a: jc.Countermonotonic(),
    "Gaussian": lambda a: jc.Gaussian(2 * a - 1),
    "StudentT": lambda a: jc.StudentT(a, 1 / a),
    "SkewT": lambda a: jc.SkewT(a / 2, 1 / a, [-a / 2, 0.1]),
    "AMH": jc.AMH,
    "BB1": lambda a: jc.BB1(a, 1 + a),
    "BB6": lambda a: jc.BB6(1 + a, 1 / a),
    "BB7": lambda a: jc.BB7(1 + a, a),
    "BB8": lambda a: jc.BB8(1 / a, a),
    "Clayton": lambda a: jc.Clayton(4 * a - 1),
    "Frank": lambda a: jc.Frank(-9 * a),
    "Gumbel": lambda a: jc.Gumbel(1 / a),
    "Joe": lambda a: jc.Joe(1 / a),
    "Galambos": jc.Galambos,
    "HuslerReiss": jc.HuslerReiss,
    "MarshallOlkin": lambda a: jc.MarshallOlkin(a, 1 - a),
    "StudentEV": lambda a: jc.StudentEV(a, 3.0),
    "Tawn": lambda a: jc.Tawn(1 / a, a, 1.0),
    "FGM": jc.FGM,
    "KotzJohnson": lambda a: jc.KotzJohnson(a, -a),
    "Plackett": jc.Plackett,
    "RodriguezUbeda": lambda a: jc.RodriguezUbeda(a / 2, bump, bump),
    "a user's": lambda a: UserGumbel(1 / a),
}
OTHERS = {
    "a batch": lambda a: jc.StudentT([a, -a, 0], [[3.0], [9.0]]),
    "five columns": lambda a: jc.Clayton(a, dim=5),
    "a matrix": lambda a: jc.StudentT(a * CORR + (1 - a) * np.eye(3), 4.5),
    "Cholesky": lambda a: jc.Gaussian.from_cholesky([[1, 0], [a, (1 - a * a) ** 0.5]]),
    "Cholesky t": lambda a: jc.StudentT.from_cholesky(np.linalg.cholesky(CORR), 1 / a),
    "exchangeable": lambda a: jc.structured(jc.Gaussian, "exchangeable")(a, dim=4),
    "ar1": lambda a: jc.structured(jc.StudentT, "ar1")(-a, 5.0, dim=4),
    "factors": lambda a: jc.structured(jc.StudentT, "factor", factors=2)(LOADINGS, 1 / a),
    "nested": lambda a: jc.nested(jc.Gumbel, [[0, 2], 1], [1 + a, 2 + a]),
    "swapped": lambda a: jc.Tawn(2.0, a, 1.0).marginal([1, 0]),
    "some columns": lambda a: jc.FGM(a / 9, dim=3).marginal([2, 0]),
}
shares = st.floats(0.01, 0.99)
pairs = st.recursive(
    st.builds(lambda name, a: PAIRS[name](a), st.sampled_from(list(PAIRS)), shares),
    lambda inner: st.one_of(
        st.builds(jc.rotate, inner, st.sampled_from([90, 180, 270])),
        st.builds(jc.khoudraji, inner, st.tuples(shares, shares)),
        st.builds(lambda a, b, w: jc.mixture([a, b], [w, 1 - w]), inner, inner, shares),
    ),
    max_leaves=5,
)


def again(model):
    return jc.from_json(jc.to_json(model, custom=CUSTOM), custom=CUSTOM)


def assert_unchanged(copula):
    found = again(copula)
    assert jax.tree.structure(found) == jax.tree.structure(copula)
    jax.tree.map(np.testing.assert_array_equal, found, copula)


def test_the_tests_have_every_public_family():
    classes = {name for name in jc.__all__ if isinstance(getattr(jc, name), type)}
    families = {name for name in classes if issubclass(getattr(jc, name), jc.Copula)}
    assert families - PAIRS.keys() == {"Copula", "Archimedean", "ExtremeValue"}


@pytest.mark.parametrize("name", PAIRS | OTHERS)
@given(a=shares, double=st.booleans())
def test_every_copula_comes_back_to_the_last_bit(name, a, double):
    with jax.enable_x64(double):
        assert_unchanged((PAIRS | OTHERS)[name](a))


@settings(max_examples=100)
@given(pairs)
def test_constructions_of_constructions_come_back(copula):
    assert_unchanged(copula)


@pytest.mark.parametrize("kind", ["ranks", "deheuvels", "beta", "checkerboard"])
@pytest.mark.parametrize("given", [(), ("weights",), ("frequencies",), ("weights", "frequencies")])
def test_an_empirical_copula_keeps_its_ties_and_weights(kind, given):
    amounts = {"weights": np.arange(12.0), "frequencies": np.arange(12) % 3}
    copula = jc.empirical_copula(TIED, kind=kind, **{name: amounts[name] for name in given})
    found = again(copula)
    assert (type(found), found.kind) == (type(copula), kind)
    for a, b in zip(found.ranks.spans, copula.ranks.spans, strict=True):
        close(a[:, : found.ranks.n], b[:, : copula.ranks.n], rtol=1e-5, atol=1e-6)
    close(found.ranks.total, copula.ranks.total, rtol=1e-6)


def joint():
    margins = {
        "time": 1.7e9 + np.arange(12.0),
        "grade": pd.Categorical(["low", "mid", "high"] * 4, ["low", "mid", "high"], ordered=True),
        "flow": stats.genextreme(-0.1, 30, scale=1 / 3),
        "claims": stats.poisson(3),
        "noise": stats.Normal(mu=1, sigma=2),
        "wind": CUSTOM["weibull"],
        "plain": stats.norm,
    }
    return jc.Joint(jc.Clayton(1.5, dim=7), margins)


POINT = [1.7e9 + 5.5, "mid", 30.1, 3, 1.5, 0.9, 0.2]


def test_a_joint_keeps_its_labels_its_margins_and_their_precision():
    model = joint()
    found = again(model)
    assert found.columns == model.columns
    assert found.cdf(POINT) == model.cdf(POINT) > 0
    assert jc.to_json(found, custom=CUSTOM) == jc.to_json(model, custom=CUSTOM)
    assert again(jc.Joint(jc.FGM(0.5), TIED)).columns is None


def stored():
    """The models of reference/models1.json, which is never written again."""
    return {name: make(0.25) for name, make in (PAIRS | OTHERS).items()} | {
        "mixture": jc.mixture([jc.rotate(jc.Joe(2.0), 90), jc.khoudraji(jc.Frank(3.0), [0.5, 1])]),
        "empirical": jc.empirical_copula(TIED, kind="beta", weights=np.arange(12.0)),
        "joint": joint(),
    }


def test_files_of_version_1_open():
    documents = json.loads((ROOT / "tests/reference/models1.json").read_text(encoding="utf-8"))
    models = stored()
    assert len(documents) == 39
    for name, document in documents.items():
        found = jc.from_json(json.dumps(document), custom=CUSTOM)
        assert type(found) is type(models[name])
        for a, b in zip(*map(jax.tree.leaves, (found, models[name])), strict=True):
            close(a, b, rtol=1e-6)
    close(found.cdf(POINT), models["joint"].cdf(POINT), rtol=1e-6)


class Clayton(jc.Clayton):
    """Has a built-in family's name."""


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: UserGumbel(2.0), TypeError, "family UserGumbel .* custom="),
        (lambda: jc.rotate(Clayton(2.0), 90), TypeError, "family Clayton .* custom="),
        (lambda: jc.RodriguezUbeda(0.1, bump, bump), TypeError, "bump .* custom="),
        (joint, TypeError, "margin Weibull .* custom="),
        (lambda: jc.Gumbel, TypeError, r"fit\(Gumbel, x\).copula; got Gumbel"),
        (
            lambda: jax.tree.map(lambda a: a * jnp.nan, jc.Gumbel(2.0)),
            ValueError,
            "not written.*NaN",
        ),
    ],
)
def test_what_a_file_cannot_hold_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        jc.to_json(make())


def document(copula, **more):
    return json.dumps({"format": "jaxcop", "version": 1, "copula": copula, **more})


def with_margin(margin):
    return document({"family": "FGM", "theta": 0}, columns=None, margins=[margin] * 2)


def rotations(count):
    return {"family": "rotate", "degrees": 180, "copula": rotations(count - 1)} if count else GUMBEL


GUMBEL = {"family": "Gumbel", "theta": 2}
WRONG = {
    "cut short": (document(GUMBEL)[:-5], "not valid JSON"),
    "not text": (b"\x80\x04\x95", "not valid JSON"),
    "another format": ("[1, 2]", "not from to_json"),
    "a later version": (document(GUMBEL, version=2), "version 2.*upgrade"),
    "deep brackets": ("[" * 10**6, "nested more than"),
    "deep copulas": (document(rotations(200)), "nested more than"),
    "a field twice": (document(GUMBEL).replace("2}", '2, "theta": 3}'), "same field twice"),
    "NaN": (document(GUMBEL | {"theta": np.nan}), "NaN stands where"),
    "out of range": (document(rotations(1)).replace("2}", "0.5}"), r"copula\.copula.*must lie in"),
    "text for a number": (document(GUMBEL | {"theta": "2"}), "must be a number"),
    "a field too many": (document(GUMBEL | {"rho": 2}), "rho"),
    "a field too few": (document({"family": "Gumbel"}), "theta"),
    "no such family": (document({"family": "fit"}), "no family 'fit'"),
    "a family, not a copula": (
        document({"family": "nested", "base": "Joe", "tree": [[0, 1], 2], "thetas": None}),
        "a copula is needed",
    ),
    "a vast dimension": (document(GUMBEL | {"dim": 10**12}), "dim may be at most"),
    "a vast batch": (
        document({"family": "KotzJohnson", "lam": [0] * 10**5, "theta": [[0]] * 10**5}),
        "broadcast to more than",
    ),
    "code that was not passed": (document({"custom_family": "mine"}), "custom={'mine': ...}"),
    "a function of SciPy's": (
        with_margin({"scipy": "describe", "parameters": {}}),
        "no distribution",
    ),
    "a bad margin": (with_margin({"scipy": "gamma", "parameters": {"a": -1}}), "outside the range"),
    "too few margins": (document(GUMBEL, columns=None, margins=[]), "list of 2"),
}


@pytest.mark.parametrize("name", WRONG)
def test_wrong_text_gets_a_quick_clear_error(name):
    text, words = WRONG[name]
    began = time.process_time()
    with pytest.raises(ValueError, match=words):
        jc.from_json(text)
    assert time.process_time() - began < 1


def test_long_text_is_refused_unless_it_is_allowed():
    text = document(GUMBEL) + " " * 2**26
    with pytest.raises(ValueError, match="raise max_length"):
        jc.from_json(text)
    assert jc.from_json(text, max_length=2**27).theta == 2


def places(value):
    """Each (container, key) in a document."""
    for key in value if isinstance(value, dict) else range(min(len(value), 2)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.parametrize(
    "wrong", [None, "x", -1, 1e300, 10**400, [], {}, [[1], 2], GUMBEL], ids=type
)
def test_any_one_wrong_value_gives_a_model_or_a_value_error(wrong):
    documents = json.loads((ROOT / "tests/reference/models1.json").read_text(encoding="utf-8"))
    refused = 0
    for whole in documents.values():
        for container, key in list(places(whole)):
            right, container[key] = container[key], wrong
            try:
                assert isinstance(
                    jc.from_json(json.dumps(whole), custom=CUSTOM), jc.Copula | jc.Joint
                )
            except ValueError as error:
                refused += 1
                assert len(str(error)) < 700
            container[key] = right
    assert refused > 250
