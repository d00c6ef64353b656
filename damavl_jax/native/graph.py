"""A jaxpr as plain blocks of operations: calls are inlined, and dead work is dropped.

Only this module and `rewrites` look at JAX's own data structures.
"""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from damavl_jax.native import rewrites
from damavl_jax.native.rewrites import sources


class Unsupported(Exception):
    """The function, or this platform, is beyond the translation. The message says why."""


@dataclasses.dataclass(eq=False, slots=True)
class Var:
    shape: tuple[int, ...]
    dtype: np.dtype
    constant: np.ndarray | None = None


@dataclasses.dataclass(eq=False, slots=True)
class Op:
    name: str
    inputs: list[Var]
    outputs: list[Var]
    params: dict[str, Any]
    blocks: Sequence["Block"] = ()
    origin: tuple[Any, ...] = ()  # its equation, after those that enclose it

    @property
    def reads(self) -> list[Var]:
        return self.inputs + [var for block in self.blocks for var in block.captured]

    def refusal(self, reason: str) -> Unsupported:
        """The exception that gives `reason` and the user's call. A reason with one keeps it."""
        called, place = sources.describe(self.origin)
        if not place or re.search(r", line \d+\)$", reason):
            return Unsupported(reason)
        if not called:
            return Unsupported(f"{reason}, in {place}")
        if reason.startswith("it has no "):
            return Unsupported(f"{reason}, which {called} needs in {place}")
        return Unsupported(f"{reason}, which rules out {called} in {place}")


@dataclasses.dataclass(eq=False)
class Block:
    inputs: list[Var]
    ops: list[Op] = dataclasses.field(default_factory=list)
    outputs: list[Var] = dataclasses.field(default_factory=list)
    captured: list[Var] = dataclasses.field(default_factory=list)  # from the blocks around it

    def add(self, name: str, inputs: list[Var], shape: tuple, dtype: Any, **params: Any) -> Var:
        self.ops.append(Op(name, inputs, [Var(shape, np.dtype(dtype))], params))
        return self.ops[-1].outputs[0]


_CALLS = {
    "jit",
    "closed_call",
    "eval_jaxpr",
    "custom_jvp_call",
    "custom_vjp_call",
    "custom_vmap_call",
    "remat2",
    "checkpoint",
}
_IDENTITIES = {
    "copy",
    "copy_p",
    "device_put",
    "name",
    "optimization_barrier",
    "random_clone",
    "stop_gradient",
}
_PARAMS = set(
    """accuracy axes axis batch bit_width body_jaxpr body_nconsts branches broadcast_dimensions
    cond_jaxpr cond_nconsts dimension dimension_numbers dimensions dtype fill_value ft_in ft_out
    impl index_dtype indices_are_sorted is_stable jaxpr length limit_indices linear mode new_dtype
    new_sizes num_carry num_consts num_keys out_sharding padding_config permutation precision
    preferred_element_type reps reverse rounding_method shape sharding sizes slice_sizes
    start_indices strides unique_indices unroll update_consts update_jaxpr weak_type y
    """.split()  # noqa: SIM905
)
"""Any other parameter that a later JAX sets may change the meaning of its primitive."""

_OWN_PARAMS = {
    "cond": {"branches_platforms"},
    "custom_linear_solve": {"const_lengths", "jaxprs"},
    "platform_index": {"platforms"},
}
_NEUTRAL = {"num_streams": 1, "_split_transpose": False}


def build(jaxpr: Any) -> Block:
    """The block of what `jax.make_jaxpr` returned."""
    return _prune(_block(jaxpr, [], ()))


def _var(aval: Any, constant: Any = None) -> Var:
    name = str(getattr(aval, "dtype", aval))
    if name == "key<fry>":  # both words of a Threefry key travel as one number
        name = "uint64"
        if constant is not None:
            constant = np.array(jax.random.key_data(constant)).view(name)[..., 0]
    if name not in ("bool", "float32", "float64") and not name.endswith(
        ("int8", "int16", "int32", "int64")
    ):
        raise Unsupported(f"it has no {name} numbers")
    return Var(aval.shape, np.dtype(name), None if constant is None else np.asarray(constant, name))


def _block(jaxpr: Any, captured: list[Var], origin: tuple) -> Block:
    block = Block([_var(v.aval) for v in getattr(jaxpr, "jaxpr", jaxpr).invars[len(captured) :]])
    block.outputs = _inline(block, jaxpr, captured + block.inputs, origin)
    return block


def _inline(block: Block, closed: Any, arguments: list[Var], origin: tuple) -> list[Var]:
    jaxpr = getattr(closed, "jaxpr", closed)
    env = dict(zip(jaxpr.invars, arguments, strict=True))
    for var, constant in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
        env[var] = _var(var.aval, constant)

    def read(atom: Any) -> Var:
        return _var(atom.aval, atom.val) if isinstance(atom, Literal) else env[atom]

    for eqn in jaxpr.eqns:
        here = (*origin, eqn)
        try:
            outputs = _equation(block, eqn, [read(atom) for atom in eqn.invars], here)
        except (Unsupported, rewrites.Unfit) as error:
            raise Op(eqn.primitive.name, [], [], {}, origin=here).refusal(str(error)) from None
        env.update(zip(eqn.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _equation(block: Block, eqn: Any, inputs: list[Var], origin: tuple) -> list[Var]:
    name, params = eqn.primitive.name, eqn.params
    if name in _CALLS:
        inner = next(params[key] for key in ("jaxpr", "call_jaxpr", "call") if key in params)
        return _inline(block, inner, inputs, origin)
    if name == "call_hi_primitive":
        return _inline(block, rewrites.unfold(eqn), inputs, origin)
    if eqn.effects and name not in ("while", "scan", "cond"):
        raise Unsupported(f"it has no side effects, such as those of {name}")
    if name in _IDENTITIES:
        return inputs
    outputs = [_var(var.aval) for var in eqn.outvars]
    for key in sorted(params.keys() - _PARAMS - _OWN_PARAMS.get(name, rewrites.parameters(name))):
        if params[key] is not None and params[key] != _NEUTRAL.get(key):
            unknown = f"{name} with the parameter {key}"  # It is refused unless it is dead.
            block.ops.append(Op(unknown, inputs, outputs, {}, (), origin))
            return outputs
    if name in rewrites.RULES:
        return _inline(block, rewrites.expand(eqn), inputs, origin)
    if name == "platform_index":
        return [
            Var((), outputs[0].dtype, np.array(_for_cpu(params["platforms"]), outputs[0].dtype))
        ]
    if name == "cond" and params.get("branches_platforms"):
        branch = params["branches"][_for_cpu(params["branches_platforms"])]
        return _inline(block, branch, inputs[1:], origin)
    if name == "custom_linear_solve":
        return _linear_solve(block, params, inputs, origin)
    build = {"while": _while, "scan": _scan, "cond": _cond}.get(name)
    op = build(params, inputs, outputs, origin) if build else Op(name, inputs, outputs, params)
    op.origin = origin
    block.ops.append(op)
    return outputs


def handles(name: str) -> bool:
    """Whether this module turns such a primitive into others, or into a block."""
    return name in rewrites.RULES or name in _OWN_PARAMS or name in ("scan", "while")


def _for_cpu(platforms: Sequence[Sequence[str] | None]) -> int:
    """Which of the branches for these platforms a CPU takes. `None` stands for any."""
    for index, names in enumerate(platforms):
        if names is None or "cpu" in names:
            return index
    raise Unsupported("it has no branch for a CPU")


def _linear_solve(block: Block, params: dict, inputs: list[Var], origin: tuple) -> list[Var]:
    """Of its four functions, each with its own constants, all but `solve` are for derivatives."""
    lengths = params["const_lengths"]
    start = lengths.matvec + lengths.vecmat
    arguments = inputs[start : start + lengths.solve] + inputs[sum(lengths) :]
    return _inline(block, params["jaxprs"].solve, arguments, origin)


def _while(params: dict, inputs: list[Var], outputs: list[Var], origin: tuple) -> Op:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    test = _block(params["cond_jaxpr"], inputs[:first], origin)
    body = _block(params["body_jaxpr"], inputs[first:second], origin)
    if axes := tuple(range(len(test.outputs[0].shape))):
        # Under `vmap`, the loop goes on while any element does, and the others stand still.
        test.outputs = [test.add("reduce_or", test.outputs, (), bool, axes=axes)]
        (going,) = _inline(body, params["cond_jaxpr"], inputs[:first] + body.inputs, origin)
        for index, (old, new) in enumerate(zip(body.inputs, body.outputs, strict=True)):
            mask = body.add("broadcast_in_dim", [going], old.shape, bool, broadcast_dimensions=axes)
            body.outputs[index] = body.add("select_n", [mask, old, new], old.shape, old.dtype)
    return Op("while", inputs[second:], outputs, {}, [test, body])


def _scan(params: dict, inputs: list[Var], outputs: list[Var], origin: tuple) -> Op:
    """JAX versions say in different ways what is carried, but only that keeps its shape."""
    inner = params["jaxpr"]
    whole = [var.shape == aval.shape for var, aval in zip(inputs, inner.in_avals, strict=True)]
    kept = [var.shape == aval.shape for var, aval in zip(outputs, inner.out_avals, strict=True)]
    if whole != sorted(whole, reverse=True) or kept != sorted(kept, reverse=True):
        raise Unsupported("it does not know how this version of JAX arranges a scan")
    fixed = sum(whole) - sum(kept)
    options = {"carried": sum(kept), "length": params["length"], "reverse": params["reverse"]}
    return Op("scan", inputs[fixed:], outputs, options, [_block(inner, inputs[:fixed], origin)])


def _cond(params: dict, inputs: list[Var], outputs: list[Var], origin: tuple) -> Op:
    branches = [_block(branch, inputs[1:], origin) for branch in params["branches"]]
    return Op("cond", inputs[:1], outputs, {}, branches)


def _prune(block: Block) -> Block:
    needed, ops = dict.fromkeys(block.outputs), []
    for op in reversed(block.ops):
        if not any(var in needed for var in op.outputs):
            continue
        if op.name == "scan":
            _prune_scan(op, needed)
        else:
            op.blocks = [_prune(inner) for inner in op.blocks]
        for var in op.outputs:
            needed.pop(var, None)
        needed.update(dict.fromkeys(op.reads))
        ops.append(op)
    block.ops = ops[::-1]
    block.captured = [var for var in needed if var not in block.inputs and var.constant is None]
    return block


def _prune_scan(op: Op, needed: dict[Var, None]) -> None:
    """Stack no output that nothing reads, and slice no input that the body ignores."""
    (body,), carried = op.blocks, op.params["carried"]
    kept = [i for i, var in enumerate(op.outputs) if i < carried or var in needed]
    op.outputs, body.outputs = [op.outputs[i] for i in kept], [body.outputs[i] for i in kept]
    read = {*_prune(body).outputs, *(var for inner in body.ops for var in inner.reads)}
    kept = [i for i, var in enumerate(body.inputs) if i < carried or var in read]
    op.inputs, body.inputs = [op.inputs[i] for i in kept], [body.inputs[i] for i in kept]
