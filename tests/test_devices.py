"""Meshes, users' settings, export, and what a GPU needs."""

import re
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jaxcop as jc
from jaxcop._numerics import samplers
from jaxcop._ranks import gate
from jaxcop._runtime import budget, placement, programs
from tests import sharded
from tests.support import ROOT, close, output, python, table


def test_sharded_calls_agree_with_one_device():
    script = "import runpy; runpy.run_module('tests.sharded', run_name='__main__')"
    assert output(python(script)).splitlines() == [f"{name} agrees" for name in sharded.CASES]


def results(x):
    return (
        jc.kendall_tau(x),
        jc.tail_dependence(x, level=0.2),
        jc.gof_test(0, jc.Plackett, x, method="multiplier", n_resamples=16),
        jc.bootstrap(0, jnp.mean, x, method="resample", n_resamples=16),
    )


def same(found, expected):
    for a, b in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        close(a, b, rtol=1e-3, atol=1e-6)


SETTINGS = {
    "disable_jit": jax.disable_jit,
    "rank promotion": lambda: jax.numpy_rank_promotion("raise"),
    "transfer guard": lambda: jax.transfer_guard("disallow"),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_users_checks_change_nothing(name):
    x = jnp.asarray(table(64))
    with SETTINGS[name]():
        found = results(x)
        intervals = [r.confidence_interval() for r in (found[0], found[2].fit, found[3])]
    same(found, expected := results(x))
    same(intervals, [r.confidence_interval() for r in (expected[0], expected[2].fit, expected[3])])


def test_results_pass_through_a_serialised_export():
    def f(x):
        return *results(x), jc.kendall_tau(x).confidence_interval()

    x = jnp.asarray(table(64))
    restored = jax.export.deserialize(jax.export.export(jax.jit(f))(x).serialize())
    found, expected = restored.call(x), f(x)
    assert list(map(type, found)) == list(map(type, expected))
    same(found, expected)


@pytest.mark.parametrize("seed", [-1, 7, -(2**31)])
def test_a_seed_is_the_same_under_jit(bits, seed):
    def words(seed):
        return jax.random.key_data(samplers.as_key(seed))

    np.testing.assert_array_equal(jax.jit(words)(seed), words(seed))


def test_an_rbg_key_is_the_same_raw_or_typed():
    typed, x = jax.random.key(3, impl="rbg"), table(50)
    a, b = (
        jc.bootstrap_process(key, x, [[0.3, 0.6]], n_resamples=8)
        for key in (typed, jax.random.key_data(typed))
    )
    np.testing.assert_array_equal(a, b)
    assert a.std() > 0


def test_tiles_follow_the_platform_that_is_lowered_for():
    def widest(platform):
        f = jax.jit(lambda x: jc.bootstrap_process(0, x, np.full((1, 2), 0.5), reduce=jnp.max))
        exported = jax.export.export(f, platforms=[platform])
        text = exported(jax.ShapeDtypeStruct((20_000, 2), jnp.float32)).mlir_module()
        return max(map(int, re.findall(r"tensor<20000x(\d+)xf32>", text)))

    assert widest("cpu") <= 64
    assert widest("cuda") >= 1000


@pytest.mark.parametrize("n", [100, 20_000])
def test_untied_data_on_a_device_take_the_kernels_for_untied_data(monkeypatch, n):
    monkeypatch.setattr(gate, "on_device", lambda values: True)
    untied = jnp.asarray(np.random.default_rng(0).permuted(np.c_[:n, :n], axis=0))
    for x, expected in (untied, 0), (untied // 2, 1):
        sample = gate.admit(x).sample
        assert sample.by_ties(lambda s: jnp.int32(0), lambda s: jnp.int32(1)) == expected
        assert (sample.runs is None) == (n > 2**14 and not expected)


def test_fits_trace_inside_shard_map_and_add_nothing_up_between_devices():
    def f(x):
        families = jc.Gumbel, jc.Frank, jc.StudentT, jc.BB1
        fits = [jc.fit(family, x) for family in families], jc.fit(jc.Gaussian, x, method="cvm")
        tests = [
            jc.gof_test(0, jc.Clayton, x, method=method) for method in ("parametric", "spectral")
        ]
        return [leaf[None] for leaf in map(jnp.asarray, jax.tree.leaves((fits, tests)))]

    mesh, rows = jax.make_mesh((1,), ("i",)), PartitionSpec("i")
    with jax.set_mesh(mesh):
        x = jax.device_put(table(64), rows)
        text = str(jax.make_jaxpr(jax.shard_map(f, in_specs=rows, out_specs=rows))(x))
    assert "psum" not in text


@pytest.fixture
def container(tmp_path, monkeypatch):
    def limit(membership, files):
        for name, text in {"own": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(budget, "_OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(budget, "_GROUPS", tmp_path)
        monkeypatch.setattr(budget.os, "sched_getaffinity", lambda _: range(64), raising=False)
        budget._core_quota.cache_clear()

    yield limit
    budget._core_quota.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/pod/job\n",
            {
                "pod/cpu.max": "250000 100000\n",
                "pod/job/cpu.max": "max 100000\n",
                "pod/job/memory.max": "1000000000\n",
            },
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job\n",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "300000\n",
                "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
                "memory/memory.limit_in_bytes": "1000000000\n",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_containers_limits_bind(container, membership, files):
    container(membership, files)
    assert budget.threads() == 3
    with pytest.raises(ValueError, match=r"1\.0 GB of memory"):
        jc.bootstrap_process(0, table(50), [[0.5, 0.5]], n_resamples=2 * 10**8)


def test_memory_is_that_of_the_device_in_use(monkeypatch):
    small = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 10**9})
    monkeypatch.setattr(placement, "default_device", lambda: small)
    with placement.running_on([]), pytest.raises(ValueError, match=r"device's 1\.0 GB"):
        budget.require_memory(2 * 10**8, "It", "")


def test_threads_keep_the_callers_precision():
    def precision(_):
        return str(jax.make_jaxpr(lambda a: a @ a)(np.eye(2)))

    with jax.default_matmul_precision("highest"), jax.enable_x64(True):
        for text in programs.side_by_side(precision, range(2)):
            assert "HIGHEST" in text
            assert "f64" in text


def test_what_differs_between_releases_of_jax_is_in_one_module():
    newer = r"jax\.enable_x64|\.get_mesh\(|set_mesh\(None|lax\.pcast|manual_axis_type|jax\.reshard"
    users = [
        p.name for p in (ROOT / "jaxcop").rglob("*.py") if re.search(newer, p.read_text("utf-8"))
    ]
    assert users == ["compat.py"]
