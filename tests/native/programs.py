"""Seeded random programs of shape, index, reduction and control-flow primitives, and gradients.

They compute on small whole numbers, so that every order of summing gives the same result.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

LENGTHS = [1, 2, 3, 4, 5, 7, 17, 33, 70]
MODES = ["clip", "fill"]
ROWS = [(2,), (3,), (5,), (6,), (7,), (3, 2), (2, 5), (3, 3), (12,)]
INTEGERS = ["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"]


def shape(rng, most):
    while True:
        sizes = tuple(int(n) for n in rng.choice(LENGTHS, rng.integers(1, 4)))
        if most / 40 <= math.prod(sizes) <= most:
            return sizes


def tame(x):
    return lax.rem(x, x.dtype.type(50))


def index(rng, x, sizes=()):
    """Indices that depend on the data, and often lie out of range."""
    if rng.random() < 0.25:
        return jnp.asarray(rng.integers(-3, 9, sizes), np.int32)
    flat = jnp.nan_to_num(resize(x, sizes)).astype(rng.choice(["int8", "int32", "int64"]))
    return flat // int(rng.choice([1, 3, 11]))


def resize(x, sizes):
    return jnp.resize(x, tuple(map(int, sizes)))


def like(x, y):
    return resize(y, x.shape)


def reorder(rng, x, y):
    x = x.transpose(rng.permutation(x.ndim))
    return jnp.flip(x, int(rng.integers(x.ndim))) if rng.random() < 0.5 else x


def regroup(rng, x, y):
    first = rng.choice([n for n in range(1, x.size + 1) if x.size % n == 0])
    return lax.reshape(x, (first, x.size // first), rng.permutation(x.ndim))


def cut(rng, x, y):
    return x[tuple(slice(rng.integers(n // 2 + 1), None, rng.integers(1, 3)) for n in x.shape)]


def grow(rng, x, y):
    axis = int(rng.integers(x.ndim))
    return [
        lambda: jnp.concatenate([x, x[:0] if axis == 0 else x, like(x, y)], axis),
        lambda: jnp.stack([x, like(x, y)], axis)[..., None].squeeze(-1),
        lambda: jnp.broadcast_to(x, (3, *x.shape)),
        lambda: jnp.tile(x, rng.integers(1, 3, x.ndim).tolist()),
        lambda: lax.pad(x, y.ravel()[0], [(rng.integers(-1, 2), 2, rng.integers(2))] * x.ndim),
        lambda: jnp.split(x, [x.shape[axis] // 2], axis)[1],
        lambda: jnp.atleast_1d(jnp.unstack(x[:5])[-1]),
    ][rng.integers(7)]()


def calculate(rng, x, y):
    places = lax.broadcasted_iota(x.dtype, x.shape, int(rng.integers(x.ndim)))
    return tame(jnp.where(x > like(x, y), x * x[:1], jnp.maximum(x, 3) - places))


def reduce(rng, x, y):
    axes = tuple(rng.choice(x.ndim, rng.integers(1, x.ndim + 1), replace=False).tolist())
    return jnp.atleast_1d(
        [
            lambda: tame(x.sum(axes, x.dtype)),
            lambda: x.max(axes) - x.min(axes),
            lambda: jnp.where(x > -40, 1, -1).prod(axes),
            lambda: (x > 40).any(axes) ^ (x > -48).all(axes),
            lambda: x.argmax(axes[0]) - x.argmin(axes[0]),
            lambda: tame(lax.cumsum(x, axes[0], reverse=bool(rng.integers(2)))),
            lambda: (
                lax.cummax(x, axes[0]) + lax.cummin(x, axes[0]) + lax.cumprod(jnp.sign(x), axes[0])
            ),
            lambda: jnp.bitwise_xor.reduce(index(rng, x, x.shape), axes[0]) + x[:0].sum(),
        ][rng.integers(8)]()
    ).astype(x.dtype)


def contract(rng, x, y):
    axes = rng.permutation(x.ndim).tolist()
    summed, batch = axes[: rng.integers(1, 3)], axes[2:]
    other = resize(y, [*(x.shape[a] for a in summed + batch), rng.choice([1, 3, 18])])
    places = list(range(len(summed + batch)))
    numbers = (summed, places[: len(summed)]), (batch, places[len(summed) :])
    return tame(lax.dot_general(x, other, numbers, precision="highest"))


def window(rng, x, y):
    sizes = [int(rng.choice([1, n, rng.integers(1, n + 1)])) for n in x.shape]
    starts = list(index(rng, y, (x.ndim,)))
    if rng.random() < 0.5:
        return lax.dynamic_slice(x, starts, sizes)
    return lax.dynamic_update_slice(x, resize(y, sizes), starts)


def take(rng, x, y):
    axis, mode = int(rng.integers(x.ndim)), rng.choice(MODES)
    if rng.random() < 0.5:
        sizes = [*x.shape[:axis], 2, *x.shape[axis + 1 :]]
        return jnp.take_along_axis(x, index(rng, y, sizes), axis, mode=mode, fill_value=7)
    count = int(rng.choice([1, 3, 90]))
    places = [index(rng, y[::-1] if a else y, (count,)) for a in range(axis + 1)]
    return x.at[tuple(places)].get(mode=mode, fill_value=7)


def put(rng, x, y):
    mode, name = rng.choice(MODES), rng.choice(["add", "subtract", "max", "min", "multiply"])
    if rng.random() < 0.5:
        new = resize(y, x.shape[:1] + x.shape[2:])
        rows = x if x.ndim > 1 else x[:, None]
        name = rng.choice([name, "set"])
        update = jax.vmap(lambda row, i, value: getattr(row.at[i], name)(value, mode=mode))
        return tame(update(rows, index(rng, y, x.shape[:1]), new))
    places = index(rng, y, (int(rng.choice([1, 3, 90])),))
    new = jnp.sign(resize(y, places.shape + x.shape[1:]))
    return tame(getattr(x.at[places], name)(new, mode=mode))


def _same_shape(rng, steps=2, kinds=None):
    """A function that gives the same program each time that it is traced."""
    seed, kinds = rng.integers(2**32), kinds or PLAIN

    def function(x, y):
        own = np.random.default_rng(seed)
        for _ in range(steps):
            x = like(x, kinds[own.integers(len(kinds))](own, x, y))
        return x

    return function


def branch(rng, x, y):
    return lax.switch(index(rng, y), [_same_shape(rng), lambda x, y: x, _same_shape(rng)], x, y)


def loop(rng, x, y):
    """The two carried arrays swap places, and a third is read throughout."""
    step = _same_shape(rng, 1)

    def run(limit):
        def turn(carry):
            return carry[0] + 1, step(carry[2], x), carry[1].at[carry[0] % len(x)].add(1)

        _, first, second = lax.while_loop(lambda c: c[0] < limit % 5, turn, (0, x, like(x, y)))
        return tame(first - second)

    return jax.vmap(run)(index(rng, y, (2,))) if rng.random() < 0.4 else run(index(rng, y))


def scan(rng, x, y):
    step = _same_shape(rng, 1)

    def turn(carry, row):
        return step(carry, row[None]), (carry[0], row + 1, carry.max())

    end, (firsts, _, tops) = lax.scan(turn, y, x[:9], reverse=bool(rng.integers(2)))
    return end + like(end, firsts) + like(end, tops)


def path(rng, x, y):
    """A scan's short rows are stacked with gaps. They are then looked up, summed or changed."""
    row, length = ROWS[rng.integers(len(ROWS))], int(rng.choice([2, 5, 20, 60]))

    def turn(carry, item):
        return (after := tame(carry * 3 + item)), after

    stack = lax.scan(turn, resize(x, row), resize(y, (length,)), reverse=bool(rng.integers(2)))[1]
    for _ in range(rng.integers(1, 4)):
        place = index(rng, y) % length
        stack = [
            lambda s, i: tame(jnp.cumsum(s, 0, s.dtype)),
            lambda s, i: s.at[i].set(s[length - 1 - i] + 1),
            lambda s, i: tame(s + s[i][None]),
            lambda s, i: tame(s[::-1] - s),
        ][rng.integers(4)](stack, place)
    return stack.at[index(rng, x, (int(rng.choice([1, 4])),))].get(mode="clip")


def churn(rng, x, y):
    """Arrays of nearly one size, each in memory for a moment, so that they share buffers."""
    size = int(rng.choice([24, 60, 200, 1_100]))
    for _ in range(rng.integers(2, 4)):
        row = ROWS[rng.integers(len(ROWS))]
        table = resize(x, (max(2, size // math.prod(row)), *row)) + 1
        if rng.random() < 0.5:
            table = lax.scan(lambda last, item: (item, item - last), table[0], table)[1]
        x = tame(table.at[index(rng, y, (3,))].get(mode="clip"))
    return x


def narrow(rng, x, y):
    """Integers of any width, with constant operands, of which only some lanes are then read."""
    kind = np.dtype(rng.choice(INTEGERS)).type
    a, b = (jnp.nan_to_num(z).astype(np.int32).astype(kind) for z in (x, like(x, y)))
    for _ in range(rng.integers(1, 3)):
        number, numbers = kind(rng.integers(1, 12)), rng.integers(1, 99, x.shape).astype(kind)
        a = [
            lambda a, n, m: lax.div(a, n),
            lambda a, n, m: lax.rem(a, n) + lax.div(a, m),
            lambda a, n, m: lax.div(a, b) ^ lax.rem(b, a),
            lambda a, n, m: (a << n) | lax.shift_right_logical(b, n),
            lambda a, n, m: a * b - m,
            lambda a, n, m: lax.cond(
                b.max() > n, lambda: jnp.broadcast_to(a[:1], a.shape), lambda: b
            ),
        ][rng.integers(6)](a, number, numbers)
    a = [a, a.sum(-1, kind), a[..., ::2], a.T][rng.integers(4)]
    return jnp.atleast_1d(lax.rem(a, kind(50))).astype(x.dtype)


def _accumulate(rng, x, y):
    places = index(rng, y, (3,))
    return x.at[places].add(resize(y, (3, *x.shape[1:])), mode="drop") * like(x, y)


def gradient(rng, x, y):
    """In doubles, where the whole numbers stay exact."""
    step = _same_shape(rng, int(rng.integers(1, 3)), SMOOTH)
    around = [
        step,
        lambda x, y: lax.cond(y.max() > 47, step, lambda x, y: x * x, x, y),
        lambda x, y: lax.scan(lambda z, _: (tame(step(z, y)), z), x, length=2)[1].sum(0) * x,
    ][rng.integers(3)]
    a, b = (jnp.nan_to_num(z.astype(np.float64)) for z in (x, y))
    found = jax.grad(lambda a, b: (around(a, b) * like(a, b)).sum(), int(rng.integers(2)))(a, b)
    return tame(found).astype(x.dtype)


def mapped(rng, x, y):
    """As a learner's function is, over agents and runs."""
    count, each = int(rng.choice([2, 3, 4, 8, 16])), shape(rng, 60)
    step = _same_shape(rng, 1, [*PLAIN, path, narrow, branch])
    return jax.vmap(step)(resize(x, (count, *each)), resize(y, (count, 5)))


SMOOTH = [reorder, regroup, cut, grow, contract, window, take, _accumulate]
PLAIN = [reorder, regroup, cut, grow, calculate, reduce, contract, window, window, take, put, put]
ALL = [*PLAIN, take, branch, loop, scan, path, path, churn, narrow, narrow, gradient, mapped]


def program(seed):
    """Two to seven steps, each of two earlier arrays.

    Some of those are results too, and must survive an update. The others free their buffers.
    """

    def function(*arrays):
        rng, arrays, spent = np.random.default_rng(seed), list(arrays), {0, 1}
        for _ in range(rng.integers(2, 8)):
            x, y = rng.integers(len(arrays), size=2).tolist()
            x = len(arrays) - 1 if rng.random() < 0.4 else x
            spent |= {x} if rng.random() < 0.7 else set()
            made = ALL[rng.integers(len(ALL))](rng, arrays[x], arrays[y])
            arrays.append(made if made.size < 20_000 and made.ndim < 5 else made.ravel()[:5_000])
        return [array for place, array in enumerate(arrays) if place not in spent]

    return function


def arguments(seed, most):
    rng = np.random.default_rng([seed, 1])
    dtype = rng.choice(["float32", "float32", "float64", "int32", "int32", "int16", "int8"])
    arrays = [rng.integers(-49, 50, shape(rng, most)).astype(dtype) for _ in range(2)]
    if dtype.startswith("float") and rng.random() < 0.3:
        arrays[1].flat[rng.integers(arrays[1].size)] = np.nan
    return arrays
