"""Tables and pictures."""

import io
import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxcop as jc
from tests.support import close, load, table

plt.switch_backend("agg")
NAMES = ["<b>x</b>", r"$\nope$", "Ωμέγα"]


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(load("student3")[:100], columns=NAMES)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results(frame):
    return {
        "measure": jc.kendall_tau(frame),
        "fit": jc.fit(jc.Gaussian, frame),
        "test": jc.independence_test(0, frame, n_resamples=19),
        "dependogram": jc.dependogram(0, frame, n_resamples=19),
        "bootstrap": jc.bootstrap(0, jnp.mean, frame, n_resamples=19),
        "band": jc.confidence_band(0, frame, [[0.5] * 3], n_resamples=19),
        "comparison": jc.compare(0, frame, [jc.Gaussian, jc.Plackett], n_resamples=19),
    }


def test_results_print_names_as_text_and_survive_copying(results):
    for result in results.values():
        assert all(name in repr(result) for name in NAMES)
        html = result._repr_html_()
        assert "&lt;b&gt;x" in html
        assert "<b>" not in html
        assert len(result.to_pandas()) > 0
        for again in (pickle.loads(pickle.dumps(result)), jax.tree.map(np.asarray, result)):
            assert repr(again) == repr(result)


def test_columns_line_up_under_wide_characters():
    lines = repr(
        jc.spearman_rho({"価格": [1, 2, 3, 4], "b": [1, 3, 2, 4], "c": [4, 1, 2, 3]})
    ).splitlines()[1:-1]
    assert len({len(line) + 2 * line.count("価格") for line in lines}) == 1


def test_long_tables_are_cut_but_frames_are_whole():
    estimate = jc.spearman_rho(table(30, 20))
    *lines, method = repr(estimate).splitlines()
    assert (len(lines), method) == (41, "intervals: wilson")
    assert len(estimate.to_pandas()) == 190


def test_batches_print_a_summary_and_tracers_do_not_fail():
    assert "batch of shape (2,)" in repr(jax.vmap(jc.Gumbel)(jnp.array([2.0, 3.0])))
    assert "batch of shape (2,)" in repr(jax.vmap(jc.spearman_rho)(table(20).reshape(2, 10, 2)))
    shown = []
    jax.make_jaxpr(lambda x: shown.append(repr(jc.spearman_rho(x))))(table(20))
    assert shown[0].startswith("Estimate(")


def texts(ax):
    ax.figure.savefig(io.BytesIO())  # would fail on $\nope$ if it were read as mathematics
    return " ".join(text.get_text() for text in ax.figure.findobj(plt.Text)).replace(r"\$", "$")


def test_pictures_of_data_use_the_given_axes_and_show_names_as_text(frame):
    pair, copula = frame[NAMES[:2]], jc.Gaussian(0.5)
    for draw in (
        lambda ax: jc.plot.pairs(frame, ax=ax),
        lambda ax: jc.plot.contours(copula, pair, ax=ax),
        lambda ax: jc.plot.contours(copula, pair, kind="cdf", scale="uniform", ax=ax),
        lambda ax: jc.plot.departures(0, copula, pair, ax=ax),
        lambda ax: jc.plot.tail_concentration(pair, [copula], ax=ax),
    ):
        ax = plt.subplots()[1]
        assert draw(ax) is ax
        assert NAMES[1] in texts(ax)


def test_pictures_of_results_show_their_numbers(results):
    ax = jc.plot.heatmap(results["measure"])
    close(ax.images[0].get_array(), results["measure"].value)
    assert NAMES[1] in texts(ax)
    ax = jc.plot.dependogram(results["dependogram"])
    close(
        [bar.get_width() for bar in ax.patches],
        results["dependogram"].statistics / results["dependogram"].critical_values,
    )
    assert NAMES[1] in texts(ax)
    for name, value in (
        ("test", results["test"].statistic),
        ("bootstrap", results["bootstrap"].value),
    ):
        ax = jc.plot.distribution(results[name])
        close(ax.lines[0].get_xdata()[0], value)
        assert NAMES[1] in texts(ax)
    assert "Gaussian" in texts(jc.plot.comparison(results["comparison"]))


def test_pictures_refuse_what_they_cannot_draw(frame, results):
    with pytest.raises(ValueError, match="2 columns"):
        jc.plot.tail_concentration(frame)
    with pytest.raises(TypeError, match="Dependogram"):
        jc.plot.dependogram(results["test"])
    with pytest.raises(ValueError, match="index must be below 1"):
        jc.plot.distribution(results["bootstrap"], index=1)


def test_a_status_makes_no_implicit_transfer():
    status = jc.kendall_tau([1, 2, 3, 4], [1, 3, 2, 4]).status
    with jax.transfer_guard("disallow"):
        ok, tied = jax.device_get((status.ok, status.has("ties")))
        assert (ok, tied, str(status), status.message) == (True, False, "ok", "")
