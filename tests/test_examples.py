"""The examples in the docstrings, the README and the manual."""

import doctest
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop as jc
from tests.support import ROOT, marked_optimised

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name if module is not jc.numpyro else f"numpyro.{name}": getattr(module, name)
    for module in (jc, jc.plot, jc.numpyro)
    for name in module.__all__
    if name not in ("plot", "numpyro")
}
del PUBLIC["enable_cache"]  # it changes the process, so its example runs in one of its own
PUBLIC["dependogram test"] = jc.dependogram  # the picture has the same name


@pytest.fixture(scope="module")
def namespace():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    yield {"jax": jax, "jnp": jnp, "np": np, "jc": jc, "x": jc.Gumbel(2.0).sample(0, 500)}
    plt.close("all")


def run(text, name, namespace):
    test = doctest.DocTestParser().get_doctest(text, dict(namespace), name, name, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("name", marked_optimised(PUBLIC, "density_test"))
def test_docstring(name, namespace):
    run(PUBLIC[name].__doc__, name, namespace)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```pycon" in p.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_page(page, namespace):
    run(
        "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)),
        page.name,
        namespace,
    )
