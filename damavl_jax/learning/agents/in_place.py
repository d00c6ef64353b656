"""A user's function of a memory, rewritten so that runs side by side update theirs in place.

Under `vmap`, runs differ in whether a reward has arrived, in the branch of a `cond` that they take,
and in the turns of a `while_loop`. JAX then computes both cases and selects between them, which
copies the whole memory to change one entry. So the function is traced, and evaluated again:

- Where an array is an earlier one with some entries written, as by `q.at[...].add(...)`, that
  earlier one is its *base*. A run that is not `active` writes what changes nothing, so its array
  stays the base and nothing need be selected.
- A loop goes on while any run wants it to, and the others are not active in it.
- A branch is a loop of at most one turn, which is skipped if no run takes it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, Literal

from damavl_jax.arrays import mapping
from damavl_jax.arrays.trees import Tree
from damavl_jax.learning.agents import writes
from damavl_jax.learning.agents.writes import Equation
from damavl_jax.user_code import tracing

Active: TypeAlias = Array | bool
"""Whether this run takes part. It is Python's True if all runs do."""

Atom: TypeAlias = Any
"""A variable of a jaxpr, or a literal."""


def apply(function: Callable[[Tree], Tree], memory: Tree, active: Active = True) -> Tree:
    """`function(memory)` if `active`, and otherwise the memory as it is."""
    if mapping.eager():
        return function(memory) if active else memory
    leaves, nesting = jax.tree.flatten(memory)

    def of_leaves(*given: Array) -> list[Array]:
        return jax.tree.leaves(function(jax.tree.unflatten(nesting, given)))

    jaxpr, olds = jax.make_jaxpr(of_leaves)(*leaves), {place: place for place in range(len(leaves))}
    return jax.tree.unflatten(nesting, _updated(jaxpr, leaves, active, olds))


def _updated(
    jaxpr: ClosedJaxpr, arguments: Sequence[Array], active: Active, olds: dict[int, int]
) -> list[Array]:
    """The results. Unless `active`, each that is a key of `olds` is the argument at that place."""
    bases = _bases(jaxpr)
    in_place = [result for result, old in olds.items() if bases[result] == old]
    results = _evaluate(jaxpr, arguments, active, in_place)
    for result, old in olds.items():
        if result not in in_place:
            results[result] = _select(active, results[result], arguments[old])
    return results


def _evaluate(
    closed: ClosedJaxpr, arguments: Sequence[Array], active: Active, kept: Collection[int]
) -> list[Array]:
    """The results. Unless `active`, those at the places `kept` are their bases, and others void."""
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))
    before = _predecessors(jaxpr)
    guarded = {id(atom) for place in kept for atom in _lineage(jaxpr.outvars[place], before)}

    def read(atom: Atom) -> Array:
        dtype = getattr(atom.aval, "dtype", None)
        return jnp.asarray(atom.val, dtype) if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        own = [place for place, var in enumerate(eqn.outvars) if id(var) in guarded]
        with source_info_util.user_context(eqn.source_info.traceback):  # for error messages
            results = _equation(eqn, list(map(read, eqn.invars)), active, own)
        values.update(zip(eqn.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _equation(eqn: Equation, operands: list[Array], active: Active, kept: list[int]) -> list[Array]:
    name = eqn.primitive.name
    if name == "while":
        return _while(eqn, operands, active)
    if _is_branch(eqn):
        return _cond(eqn, operands, active)
    if name == "scan":
        return _scan(eqn, operands, active, kept)
    if (inner := tracing.called(eqn)) is not None:
        return _evaluate(inner, operands, active, kept)
    if kept and active is not True and writes.is_write(eqn):
        operands = writes.void_unless(active, eqn, operands)
    return tracing.bind(eqn, operands)


def _while(eqn: Equation, operands: list[Array], active: Active) -> list[Array]:
    first, second = eqn.params["cond_nconsts"], len(operands) - len(eqn.outvars)
    constants = operands[first:second]
    olds = {place: len(constants) + place for place in range(len(eqn.outvars))}

    def tested(going: Active, carried: list[Array]) -> tuple[Array, list[Array]]:
        (test,) = _evaluate(eqn.params["cond_jaxpr"], [*operands[:first], *carried], going, ())
        return test & going, carried

    def turn(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        going, carried = state
        return tested(going, _updated(eqn.params["body_jaxpr"], constants + carried, going, olds))

    if eqn.params["cond_jaxpr"].out_avals[0].shape:  # The user has mapped this loop too.
        wanted = mapping.anywhere(jnp.asarray(active))
        results = _once_if(wanted, lambda _: tracing.bind(eqn, operands), operands[second:])
        return [_select(active, *pair) for pair in zip(results, operands[second:], strict=True)]
    start = tested(active, operands[second:])
    return lax.while_loop(lambda state: mapping.anywhere(state[0]), turn, start)[1]


def _cond(eqn: Equation, operands: list[Array], active: Active) -> list[Array]:
    """Each result starts as its base, and each branch changes it only in the runs that take it."""
    sources = _sources(eqn)
    results = [
        jnp.zeros(var.aval.shape, var.aval.dtype) if source is None else operands[source]
        for var, source in zip(eqn.outvars, sources, strict=True)
    ]
    result_of = {id(eqn.invars[x]): place for place, x in enumerate(sources) if x is not None}

    def take(branch: ClosedJaxpr, taken: Array, results: list[Array]) -> list[Array]:
        # A run that takes this branch has taken no other, so its results are still their bases.
        places = [result_of.get(id(atom)) for atom in eqn.invars[1:]]
        given = [
            x if at is None else results[at] for x, at in zip(operands[1:], places, strict=True)
        ]
        bases = _bases(branch)
        in_place = [at for at, base in enumerate(bases) if base is not None and places[base] == at]
        new = _evaluate(branch, given, taken, in_place)
        return [x if at in in_place else _select(taken, x, results[at]) for at, x in enumerate(new)]

    for number, branch in enumerate(eqn.params["branches"]):
        taken = (operands[0] == number) & active
        results = _once_if(
            mapping.anywhere(taken), lambda old, b=branch, t=taken: take(b, t, old), results
        )
    return results


def _scan(eqn: Equation, operands: list[Array], active: Active, kept: list[int]) -> list[Array]:
    params, (fixed, whole) = eqn.params, tracing.scan_parts(eqn)

    def turn(carried: list[Array], items: list[Array]) -> tuple[list[Array], list[Array]]:
        results = _evaluate(params["jaxpr"], [*operands[:fixed], *carried, *items], active, kept)
        return results[: len(carried)], results[len(carried) :]

    start, items = operands[fixed:whole], operands[whole:]
    end, stacks = lax.scan(
        turn, start, items, params["length"], params["reverse"], params["unroll"]
    )
    return [*end, *stacks]


def _once_if(wanted: Array, change: Callable[..., list[Array]], arrays: list[Array]) -> list[Array]:
    """Both engines update what a loop carries in place, and copy what a `cond` returns."""
    done = jnp.zeros_like(wanted)
    return lax.while_loop(lambda x: x[0], lambda x: (done, change(x[1])), (wanted, arrays))[1]


def _select(active: Active, new: Array, old: Array) -> Array:
    return new if active is True else lax.select(jnp.broadcast_to(active, jnp.shape(new)), new, old)


def _bases(closed: ClosedJaxpr) -> list[int | None]:
    """For each result, the place of the argument that is its base, if one is."""
    jaxpr = getattr(closed, "jaxpr", closed)
    before, places = _predecessors(jaxpr), {id(var): i for i, var in enumerate(jaxpr.invars)}
    return [places.get(id(_lineage(atom, before)[-1])) for atom in jaxpr.outvars]


def _lineage(atom: Atom, before: dict[int, Atom]) -> list[Atom]:
    """The array, the one that it was written from, and so on back to its base."""
    found = [atom]
    while id(found[-1]) in before:
        found.append(before[id(found[-1])])
    return found


def _predecessors(jaxpr: Any) -> dict[int, Atom]:
    return {
        id(var): eqn.invars[source]
        for eqn in jaxpr.eqns
        for var, source in zip(eqn.outvars, _sources(eqn), strict=True)
        if source is not None
    }


def _sources(eqn: Equation) -> list[int | None]:
    """For each result, the place of the operand that it can be left as, if there is one."""
    name, count = eqn.primitive.name, len(eqn.outvars)
    if writes.is_write(eqn) or writes.is_identity(eqn):
        return [0]
    if name == "jit":
        return _bases(eqn.params["jaxpr"])
    if name == "while":
        return list(range(len(eqn.invars) - count, len(eqn.invars)))
    if name == "scan":
        fixed, whole = tracing.scan_parts(eqn)
        bases = enumerate(_bases(eqn.params["jaxpr"]), fixed)
        return [base if base == own < whole else None for own, base in bases]
    if _is_branch(eqn):
        return _sources_of_cond(eqn)
    return [None] * count


def _sources_of_cond(eqn: Equation) -> list[int | None]:
    """A result takes the base that any branch gives it, unless an earlier result has that one."""
    sources: list[int | None] = []
    used: set[int] = set()
    for bases in zip(*map(_bases, eqn.params["branches"]), strict=True):
        places = (1 + base for base in bases if base is not None)
        sources.append(next((x for x in places if id(eqn.invars[x]) not in used), None))
        used |= {id(eqn.invars[x]) for x in sources[-1:] if x is not None}
    return sources


def _is_branch(eqn: Equation) -> bool:
    """JAX also uses a `cond` to choose code for each kind of device."""
    return eqn.primitive.name == "cond" and not eqn.params.get("branches_platforms")
