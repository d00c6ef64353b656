"""Each element-wise primitive against XLA, on every pair of extreme values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax
from jax.extend.random import threefry_2x32

from damavl_jax.native import arithmetic
from tests.marks import case
from tests.native.common import CPUS, assert_agree, check, natively, sample, target, wide_types

INTEGERS = ["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"]
FLOATS = ["float32", "float64"]
ORDER = ["max", "min", "eq", "ne", "lt", "le", "gt", "ge"]
ROUNDED = "acos acosh asin asinh atan atanh cbrt cos cosh erf erfc exp exp2 expm1 log log1p"
ROUNDED = [*ROUNDED.split(), "logistic", "rsqrt", "sin", "sinh", "tan", "tanh"]


def exact(x, y):
    """Everything that has one right answer."""
    kind = x.dtype.kind
    unary, binary = [], list(ORDER)
    if kind != "b":
        unary += ["neg", "sign", "square"] + ["abs"] * (kind != "u")
        binary += ["add", "sub", "mul", "div", "rem"]
    if kind == "f":
        unary += ["sqrt", "floor", "ceil", "round", "is_finite"]
    else:
        unary += ["bitwise_not"]
        binary += ["bitwise_and", "bitwise_or", "bitwise_xor"]
    if kind in "iu":
        unary += ["population_count"]
        binary += ["shift_left", "shift_right_logical", "shift_right_arithmetic"]
    results = {name: getattr(lax, name)(x) for name in unary}
    results |= {name: getattr(lax, name)(x, y) for name in binary}
    results |= {name: lax.convert_element_type(x, name) for name in [*INTEGERS, *FLOATS, "bool"]}
    results["select"] = lax.select(x < y, x, y)
    results["select_n"] = lax.select_n((x < y).astype(np.int32) + (x == y), x, y, x)
    if kind != "b":
        results["clamp"] = lax.clamp(y, x, jnp.full_like(x, 3))
        results["cube"] = x**3
        results["bytes"] = lax.bitcast_convert_type(x, np.uint8)
    if kind == "f":
        results["bounds"] = [jnp.clip(x, low, 2.5) for low in (-np.inf, -1, 0, np.nan)]
        results |= {"even": jnp.round(x), "inverse": x**-2, "after": lax.nextafter(x + 1e9, y)}
    if kind in "iu":
        seven = x.dtype.type(7)
        results["constants"] = x // seven, lax.rem(x, seven), x >> seven, lax.div(x, 0 * seven)
    return results


@pytest.mark.parametrize("cpu", CPUS)
@pytest.mark.parametrize(
    "dtype",
    [*FLOATS, *(case(dtype, slow=dtype.endswith(("16", "64"))) for dtype in INTEGERS), "bool"],
)
def test_exact_primitives(dtype, cpu):
    rng = np.random.default_rng(0)
    size = 6_007 if cpu == CPUS[0] or dtype in ("float32", "int32") else 29
    check(exact, *(sample(rng, (size,), dtype, 0.8) for _ in range(2)), target=target(cpu))


@pytest.mark.parametrize("dtype", [np.int32, np.uint32])
def test_division_beside_every_kind_of_multiple(dtype):
    rng, limits = np.random.default_rng(4), np.iinfo(dtype)
    y = np.r_[np.full(3_000, 49), 2 ** rng.uniform(0, 31, 30_000)].astype(np.int64)
    x = rng.integers(limits.min, limits.max, len(y)) // y * y + rng.integers(-1, 2, len(y))
    check(lambda x, y: (lax.div(x, y), lax.rem(x, dtype(49))), x.astype(dtype), y.astype(dtype))


@pytest.mark.parametrize("dtype", ["float32", "int32", "uint64"])
def test_scalars(dtype):
    x, y = sample(np.random.default_rng(1), (2, 2_000), dtype, 0.9)
    check(lambda x, y: lax.map(lambda pair: exact(*pair), (x, y)), x, y)


@pytest.mark.parametrize("cpu", CPUS)
@pytest.mark.parametrize("dtype", FLOATS)
def test_rounded_primitives(dtype, cpu):
    def rounded(x, y):
        results = {name: getattr(lax, name)(x) for name in ROUNDED}
        # XLA's own overflow early, or lose their digits, beyond these ranges.
        results |= {name: getattr(lax, name)(x % 9) for name in ("sinh", "cosh", "exp2", "erfc")}
        return results | {"pow": lax.pow(x, y), "atan2": lax.atan2(x, y)}

    x, y = sample(np.random.default_rng(2), (2, 4_500), dtype)
    check(rounded, x, y, target=target(cpu), ulps=64, floor=1e-30)


@pytest.mark.parametrize("cpu", CPUS)
def test_our_own_series_are_good_to_two_roundings(cpu):
    rng = np.random.default_rng(3)
    x = rng.uniform(-87, 88.7, 50_000).astype(np.float32)
    y = np.concatenate([np.exp(x[::2]), 1 + x[::2] / 200])
    z = np.float32([*np.tanh(x[:5_000] / 9), 0, 1e-20, 1, -1, 1.5, np.nan])
    got = natively(
        lambda x, y, z: (lax.exp(x), lax.log(y), lax.erf_inv(z)), x, y, z, target=target(cpu)
    )
    wanted = np.exp(np.float64(x)), np.log(np.float64(y)), scipy.special.erfinv(np.float64(z))
    assert_agree(got, tuple(map(np.float32, wanted)), ulps=2)


def test_subnormal_numbers_are_flushed_only_inside():
    tiny = np.float32([1e-20, 1e-39])
    check(lambda x: x * x[::-1] + x * x, tiny)
    assert tiny[0] * tiny[0] > 0


def test_random_keys():
    def draws(words, count):
        keys = jax.random.split(jax.random.wrap_key_data(words), 3)
        folded = jax.vmap(jax.random.fold_in, (0, None))(keys, count)
        fixed = jax.random.fold_in(stored, count)
        return (
            jax.vmap(lambda key: jax.random.randint(key, (5,), 0, count))(folded),
            jax.random.key_data(folded[count % 3]),
            jax.random.uniform(fixed, (2, 3)),
            jax.random.bits(jax.random.key(count), (3,), np.uint8),
            jax.random.normal(keys[0], (40,), np.float32),
            jax.random.exponential(keys[1], (40,)),
            jax.random.categorical(keys[2], jnp.zeros((9, 4))),
            threefry_2x32(words, words),
        )

    stored = jax.random.key(5)
    check(draws, np.uint32([7, 2**32 - 1]), np.int32(11), ulps=64)


def test_every_rule_is_tested():
    x = np.ones(2, np.float32)
    with wide_types():
        text = "".join(str(jax.make_jaxpr(exact)(y, y)) for y in (x, x.astype(np.int32)))
    elsewhere = {*ROUNDED, "pow", "atan2", "threefry2x32", "multiply_add", "add_any"}
    assert not [name for name in arithmetic.RULES.keys() - elsewhere if f" {name}" not in text]
