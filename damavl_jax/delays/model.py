"""What a delay model is, and how the engine draws from one."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws, mapping
from damavl_jax.errors import InputError, number, one_of
from damavl_jax.games.dynamics import Sizes

NEVER = 2**30
"""The delay, and the episode of arrival, of a lost reward."""

QUANTILE = 0.999
"""The quantile that stands in for the largest delay of an unbounded model."""

LONGEST = NEVER - 64
"""The longest finite delay, which float32 holds exactly. Every run ends before it passes."""


class Site(NamedTuple):
    """Where and when one agent earns a reward."""

    agent: Array  # from 0
    step: Array  # from 0
    state: Array  # from 0
    visit: Array  # n′, from 1
    episode: Array  # k, from 1
    seed: Array
    bits: Array  # 32 random bits, from `draws`
    horizon: int
    agents: int
    action: Any = None  # these three are given to a model that is `dependent`
    actions: Any = None  # [M]
    reward: Any = None  # as observed, in the game's units


Sampler = Callable[[Any, Site], Array]
"""`sampler(parameters, site)` gives an int32 delay: NEVER if lost, negative if invalid."""


@dataclasses.dataclass(frozen=True)
class Drawing:
    """A sampler as it is now, which equals any other that computes the same."""

    identity: Any
    sampler: Sampler = dataclasses.field(compare=False)

    @classmethod
    def of(cls, sampler: Any, agents: int, dtype: str) -> "Drawing":
        changes = hasattr(sampler, "identity")
        return cls(sampler.identity(agents, dtype) if changes else sampler, sampler)

    def delays(
        self,
        parameters: Any,
        seed: Array,
        step: Any,
        state: Array,
        visit: Array,
        episode: Array,
        horizon: int,
        bits: Array,
        played: Any = None,
    ) -> Array:
        """Those of all agents' rewards at one step, from their `bits[M]`.

        `played` are their actions and their rewards, as in `Site`.
        """

        def of_agent(agent: Array, own: Array, mine: Any) -> Array:
            where = agent, jnp.asarray(step, np.int32), state, visit, episode, seed
            outcome = (mine[0], played[0], mine[1]) if played else ()
            return self.sampler(parameters, Site(*where, own, horizon, len(bits), *outcome))

        agents = jnp.arange(len(bits), dtype=np.int32)
        return mapping.over(len(bits), of_agent)(agents, bits, played)


@dataclasses.dataclass(frozen=True, eq=False)
class DelayModel:
    """The delays of a run. Build one with the functions in `damavl_jax.delays`."""

    name: str
    sampler: Sampler = dataclasses.field(repr=False)
    parameters: Any = dataclasses.field(repr=False)  # traced, so a change does not recompile
    d_max: int  # the largest finite delay, or the QUANTILE of an unbounded model
    bounded: bool = True
    random: bool = False
    loses: bool = False
    delayed_steps: int | None = None  # if set, all later steps have delay 0
    needs: Mapping[str, int] = dataclasses.field(default_factory=dict)  # sizes of the game
    loss: float = 0.0
    burst: float | None = None
    bursts: int | None = None  # about the most rewards in flight that overtake no earlier one
    source: str | None = None  # for a file: the columns read, with count, median and losses
    dependent: bool = False  # whether a delay depends on the actions or the reward
    constant: bool = False  # whether every reward has the delay `parameters`
    reads_visit: bool = True  # whether a delay may depend on the number of the visit
    per_episode: bool = False  # whether an agent's first step decides for all its steps
    summed: bool = False  # whether an agent sees only the sums of the rewards that arrive
    in_flight: int | None = None  # about the most rewards in flight, if it is known to be few


class Losses(NamedTuple):
    """The chance that a reward is lost, as thresholds for `draws.rank`."""

    first: Array
    after_received: Array
    after_lost: Array


def with_options(
    model: DelayModel, loss: float, burst: float | None, per: str, summed: bool
) -> DelayModel:
    """`model` with the options that every model takes."""
    model = _with_loss(model, loss, burst)
    if not isinstance(summed, bool | np.bool_):
        raise InputError(f"summed must be true or false, not {summed!r:.60}.")
    if one_of("per", per, ("step", "episode")) == "episode":
        late = None if model.delayed_steps != 0 else 0
        name = _named(model, "per=episode")
        model = dataclasses.replace(model, name=name, per_episode=True, delayed_steps=late)
    if summed:
        model = dataclasses.replace(model, name=_named(model, "summed=true"), summed=True)
    return model


def _named(model: DelayModel, options: str) -> str:
    return model.name + ("," if ":" in model.name else ":") + options


def _with_loss(model: DelayModel, loss: float, burst: float | None) -> DelayModel:
    """`model`, with each reward lost with chance `loss`, in runs of mean length `burst`."""
    loss = number("loss", loss, 0, 1)
    if burst is not None:
        burst = number("burst", burst, 1)
        if loss == 0:
            raise InputError("burst needs a loss rate. Add loss=0.1, for example.")
        if loss > burst / (burst + 1):
            raise InputError(
                f"runs of {burst:g} lost rewards allow a loss of at most "
                f"{burst / (burst + 1):.4g}, not {loss:g}. Raise burst."
            )
    if loss == 0:
        return model
    options = f"loss={loss:.12g}" + ("" if burst is None else f",burst={burst:.12g}")
    return dataclasses.replace(
        model,
        name=_named(model, options),
        random=True,
        loses=True,
        delayed_steps=None,
        loss=loss,
        burst=burst,
        constant=False,
    )


def losses(model: DelayModel) -> Losses:
    """The two-state Markov chain with the model's loss rate and burst length."""
    chances = [model.loss] * 3
    if model.burst is not None:
        chances[1:] = model.loss / (1 - model.loss) / model.burst, 1 - 1 / model.burst
    return Losses(*(np.int32(round(chance * 2**30)) for chance in chances))  # type: ignore[arg-type]


def lose(chain: Losses | None, chance: Any, bits: Any, delays: Array) -> tuple[Array, Any]:
    """The `delays` with NEVER for each reward that is lost at its agent's current `chance`, and
    the next chances. All are `[M]`.
    """
    if chain is None:
        return delays, chance
    lost = draws.rank(bits) < chance
    return jnp.where(lost, NEVER, delays), jnp.where(lost, chain.after_lost, chain.after_received)


def to_episodes(delays: Array) -> Array:
    """Real delays as int32: rounded down, NEVER for infinity, and −1 if negative or NaN."""
    delays = jnp.asarray(delays)
    if delays.dtype.itemsize < 4:  # It cannot hold LONGEST, and float32 holds all its values.
        delays = delays.astype(np.float32)
    finite = jnp.minimum(delays, LONGEST).astype(np.int32)
    return jnp.where(delays >= 0, jnp.where(jnp.isinf(delays), NEVER, finite), -1)


def check_fit(model: DelayModel, game: Sizes) -> None:
    sizes = game._asdict() | {"steps": game.horizon}
    for axis, needed in model.needs.items():
        if needed != sizes[axis]:
            remedy = "one for each" if axis == "actions" else "one for all, or one for each"
            raise InputError(
                f"delays {model.name!r} are given for {needed} {axis}, but the game has "
                f"{sizes[axis]}. Give {remedy}."
            )


def describe(model: DelayModel) -> list[Any]:
    """Plain data that tells two models apart."""
    leaves = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(model.parameters)]
    return [model.name, model.d_max, leaves]
