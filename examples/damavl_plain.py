"""DA-MAVL in one file of plain JAX, to read and to fork.

    python examples/damavl_plain.py --episodes 50000 --seeds 16 --out gap.png

This is Algorithm 1 of "Multi-Agent Reinforcement Learning with Reward Delays" (Zhang, Zhang, Gu
and Li, L4DC 2023), and the gap of the policy that Algorithm 2 makes of it. Start at `episode`.

There are M agents, H steps, S states, at most A actions and K episodes. A cell is one agent's
learner at one step h and state s. It has been visited n′ times, and has used the first n of those
visits. Episodes and visits count from 1. Steps, states, agents and actions count from 0.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array

# (key, k, h, s, n′) to each agent's delay d, [M]. The reward can be used from episode k + d + 1.
Delays = Callable[[Array, Array, Array, Array, Array], Array]


class Game(NamedTuple):
    rewards: Array  # [H, S, A_1, ..., A_M, M], between 0 and 1
    transitions: Array  # [H, S, A_1, ..., A_M, S]
    initial: Array  # [S]: the chances of the first state
    legal: Array  # [H, S, M, A]: which actions agent m may play, and so False from A_m on


class Constants(NamedTuple):
    H: int
    A: int
    iota: float  # ι = log(4MHSAK/δ)
    d_max: int  # the longest delay
    bonus_scale: float  # 1 in the paper


class Cell(NamedTuple):
    n_prime: Array  # visits so far
    n: Array  # visits used
    T: Array  # the sum, over all visits, of how many earlier ones were still waiting
    T_n: Array  # what T was at visit n
    upper_mean: Array  # the α-weighted mean of r + V̄′
    lower_mean: Array  # the α-weighted mean of r + V̲′
    upper: Array  # V̄, the optimistic value
    lower: Array  # V̲, the pessimistic value
    L: Array  # [A]: the weighted sum of losses, divided by w_n because w_n overflows


class Visit(NamedTuple):
    """What waits in a cell's buffer. The paper's M⁺ has those that have arrived, M⁻ the others."""

    arrival: Array  # the first episode in which the agent knows the reward
    reward: Array
    action: Array
    chance: Array  # π̂, the probability with which the action was played
    T: Array
    next_upper: Array  # V̄′ and V̲′, the next step's values in the episode of the visit
    next_lower: Array


class Worth(NamedTuple):
    """What a state is worth to each agent under the joint policy of Algorithm 2."""

    value: Array  # [M]: if the agent follows the policy
    deviations: Array  # [M, A]: if it plays this action, and then deviates as well as it can


class Run(NamedTuple):
    cells: Cell  # [H, S, M]
    buffers: Visit  # [H, S, M, d_max + 1]: a ring, in which visit i has slot i modulo its size
    worths: Worth  # [H, S, d_max + 2]: a ring of the α-weighted means over visits 1 to i
    total: Worth  # [S]: the first step's worth, summed over the episodes


class Record(NamedTuple):
    """What one episode leaves for the experimenter."""

    cells: Cell  # [H, M]: the visited cells, after they have learned
    policies: Array  # [H, M, A]
    episode_gap: Array  # of Algorithm 2 started from this episode, as in the paper's Figure 1
    output_gap: Array  # of Algorithm 2 started from a uniform episode up to this one


def take(tree, *index):
    """`array[index]` of every array in a record."""
    return jax.tree.map(lambda array: array[index], tree)


def put(tree, index, entries):
    """A record with `array[index]` replaced in every array."""
    return jax.tree.map(lambda array, entry: array.at[index].set(entry), tree, entries)


# Algorithm 1: how one cell learns.


def alpha(c: Constants, i: Array) -> Array:
    return (c.H + 1) / (c.H + i)


def eta(c: Constants, i: Array, T: Array) -> Array:
    """The learning rate η at visit i, which is also the implicit exploration γ."""
    return jnp.sqrt(c.iota / (i * c.A + T))


def weight_ratio(c: Constants, i: Array, j: Array) -> Array:
    """w_i / w_j, where w_i is proportional to i (i + 1) ... (i + H − 1)."""
    return jnp.prod((i + jnp.arange(c.H)) / (j + jnp.arange(c.H)))


def use(c: Constants, cell: Cell, visit: Visit) -> Cell:
    """One turn of the loops in VALUE_UPDATE and POLICY_OPT. Only here is a reward read."""
    i = cell.n + 1
    upper_target = visit.reward + visit.next_upper
    lower_target = visit.reward + visit.next_lower
    loss = (c.H - upper_target) / c.H / (visit.chance + eta(c, i, visit.T))
    return cell._replace(
        n=i,
        T_n=visit.T,
        upper_mean=cell.upper_mean + alpha(c, i) * (upper_target - cell.upper_mean),
        lower_mean=cell.lower_mean + alpha(c, i) * (lower_target - cell.lower_mean),
        L=cell.L * weight_ratio(c, i - 1, i) + loss * jax.nn.one_hot(visit.action, c.A),
    )


def update_values(c: Constants, cell: Cell) -> Cell:
    """The rest of VALUE_UPDATE: add the bonuses β̄ and β̲, and only ever tighten the values."""
    H, n = c.H, jnp.maximum(cell.n, 1)
    delay_term = H**2 * c.d_max * c.iota / n
    upper_bonus = 12 * H**2 * jnp.sqrt((n * c.A + cell.T_n) * c.iota) / n + 4 * delay_term
    lower_bonus = 2 * jnp.sqrt(H**3 * c.iota / n) + 2 * delay_term
    # Until a visit is used the means are the first values, so nothing changes.
    return cell._replace(
        upper=jnp.minimum(cell.upper, cell.upper_mean + c.bonus_scale * upper_bonus),
        lower=jnp.maximum(cell.lower, cell.lower_mean - c.bonus_scale * lower_bonus),
    )


def learn(c: Constants, k: Array, cell: Cell, buffer: Visit, legal: Array) -> tuple[Cell, Array]:
    """The paper's Preparation and Learning at one visit: the new cell, and its policy [A]."""

    def oldest(cell: Cell) -> Visit:
        return take(buffer, (cell.n + 1) % (c.d_max + 1))

    def is_usable(cell: Cell) -> Array:
        return (cell.n < cell.n_prime) & (oldest(cell).arrival <= k)

    # Visits are used in the order in which they happened, so a late one holds up all after it.
    cell = jax.lax.while_loop(is_usable, lambda cell: use(c, cell, oldest(cell)), cell)
    still_waiting = cell.n_prime - cell.n
    cell = cell._replace(n_prime=cell.n_prime + 1, T=cell.T + still_waiting)
    cell = update_values(c, cell)
    rate = eta(c, cell.n_prime, cell.T) * weight_ratio(c, cell.n, cell.n_prime)
    return cell, jax.nn.softmax(-rate * cell.L, where=legal)


# Algorithm 1: how an episode is played.


def pick(chances: Array, draw: Array) -> Array:
    """The outcome that a uniform draw from [0, 1) selects."""
    cumulative = jnp.cumsum(chances)
    return jnp.argmax((cumulative > draw * cumulative[-1]) & (chances > 0))


def episode(
    game: Game, c: Constants, delays: Delays, run: Run, k: Array, draws: Array, key: Array
) -> tuple[Run, Record]:
    """Play episode k. `draws[h]` picks the state at step h, and then each agent's action."""
    steps = jnp.arange(c.H)

    def step(state_chances: Array, h: Array):
        s = pick(state_chances, draws[h, 0])
        cells, policies = jax.vmap(partial(learn, c, k))(
            take(run.cells, h, s), take(run.buffers, h, s), game.legal[h, s]
        )
        actions = jax.vmap(pick)(policies, draws[h, 1:])
        rewards = game.rewards[h, s, *actions]
        return game.transitions[h, s, *actions], (s, cells, policies, actions, rewards)

    _, (states, cells, policies, actions, rewards) = jax.lax.scan(step, game.initial, steps)

    # Each visit goes into its cell's buffer, and waits there until `learn` finds it usable.
    n_prime = cells.n_prime[:, 0]  # all agents see the same visits
    keys = jax.random.split(key, c.H)
    d = jax.vmap(delays, (0, None, 0, 0, 0))(keys, k, steps, states, n_prime)
    visits = Visit(
        arrival=k + d + 1,
        reward=rewards,
        action=actions,
        chance=jnp.take_along_axis(policies, actions[..., None], axis=-1)[..., 0],
        T=cells.T,
        next_upper=of_next_step(cells.upper),
        next_lower=of_next_step(cells.lower),
    )
    slots = n_prime % (c.d_max + 1)
    run = run._replace(
        cells=put(run.cells, (steps, states), cells),
        buffers=put(run.buffers, (steps, states, slice(None), slots), visits),
    )

    run, episode_gap, output_gap = evaluate(game, c, run, k, states, policies)
    return run, Record(cells, policies, episode_gap=episode_gap, output_gap=output_gap)


def of_next_step(by_step: Array) -> Array:
    """Row h becomes row h + 1. Nothing is earned after the last step."""
    return jnp.concatenate([by_step[1:], jnp.zeros_like(by_step[:1])])


# Algorithm 2 and its gap. The learners read nothing of this.


def best_deviation(worth: Worth, legal: Array) -> Array:
    return jnp.max(worth.deviations, axis=-1, where=legal, initial=-jnp.inf)


def back_up(game: Game, h: Array, s: Array, policies: Array, value: Array, best: Array) -> Worth:
    """One step of backward induction, from the next step's `value` and `best`, each [S, M]."""
    M, A = policies.shape
    joint = np.array(list(np.ndindex(game.rewards.shape[2:-1])))  # [J, M]: all joint actions
    rewards = game.rewards[h, s].reshape(len(joint), M)
    transitions = game.transitions[h, s].reshape(len(joint), -1)
    chances = policies[np.arange(M), joint]  # [J, M]: that each agent plays its part
    of_others = jnp.where(np.eye(M, dtype=bool), 1, chances[:, None, :]).prod(axis=-1)
    following = chances * of_others * (rewards + transitions @ value)
    deviating = of_others * (rewards + transitions @ best)
    by_own_action = deviating[..., None] * jax.nn.one_hot(joint, A)
    return Worth(value=following.sum(axis=0), deviations=by_own_action.sum(axis=0))


def evaluate(
    game: Game, c: Constants, run: Run, k: Array, states: Array, policies: Array
) -> tuple[Run, Array, Array]:
    """Add episode k to the worths, and return the informed gaps of the episode and the output.

    At each step Algorithm 2 draws a visit i ≤ n with weight αⁱ_n, where n is the largest used count
    of any agent, and goes on as in the episode of that visit. So a state's worth is a running mean
    over its visits, read at n. The informed deviator sees the draws of earlier steps, and so its
    gap is an upper bound on the paper's CCE-gap.
    """
    steps, size = jnp.arange(c.H), c.d_max + 2
    n = run.cells.n.max(axis=-1)
    now = take(run.worths, *jnp.indices(n.shape), n % size)  # [H, S]
    next_value = of_next_step(now.value)
    next_best = of_next_step(best_deviation(now, game.legal))
    played = jax.vmap(partial(back_up, game))(steps, states, policies, next_value, next_best)

    def move(mean: Worth, target: Worth, i: Array) -> Worth:
        return jax.tree.map(lambda old, new: old + alpha(c, i) * (new - old), mean, target)

    n_prime = run.cells.n_prime[steps, states, 0]
    means = jax.vmap(move)(take(run.worths, steps, states, (n_prime - 1) % size), played, n_prime)
    first = take(now, 0)
    run = run._replace(
        worths=put(run.worths, (steps, states, n_prime % size), means),
        total=jax.tree.map(jnp.add, run.total, first),
    )

    def gap(worth: Worth) -> Array:
        return jnp.max(game.initial @ (best_deviation(worth, game.legal[0]) - worth.value))

    return run, gap(first), gap(run.total) / k


# Whole runs.


def start(game: Game, c: Constants) -> Run:
    H, S, M, A = game.legal.shape
    count, zero = jnp.zeros((H, S, M), int), jnp.zeros((H, S, M))
    most = zero + (H - jnp.arange(H))[:, None, None]  # all that is left to earn
    cells = Cell(
        n_prime=count, n=count, T=count, T_n=count, L=jnp.zeros((H, S, M, A)),
        upper_mean=most, lower_mean=zero, upper=most, lower=zero,
    )  # fmt: skip
    whole, real = jnp.zeros((H, S, M, c.d_max + 1), int), jnp.zeros((H, S, M, c.d_max + 1))
    buffers = Visit(
        arrival=whole, reward=real, action=whole, chance=real, T=whole,
        next_upper=real, next_lower=real,
    )  # fmt: skip

    # Where no visit has been used, Algorithm 2 plays uniformly for the rest of the episode.
    size = c.d_max + 2
    worths = Worth(value=jnp.zeros((H, S, size, M)), deviations=jnp.zeros((H, S, size, M, A)))
    uniform = game.legal / game.legal.sum(axis=-1, keepdims=True)
    value = best = jnp.zeros((S, M))
    for h in reversed(range(H)):
        at_step = partial(back_up, game, h, value=value, best=best)
        worth = jax.vmap(at_step)(jnp.arange(S), uniform[h])
        worths = put(worths, (h, slice(None), 0), worth)
        value, best = worth.value, best_deviation(worth, game.legal[h])
    return Run(cells, buffers, worths, total=jax.tree.map(jnp.zeros_like, worth))


def constants(game: Game, K: int, d_max: int, bonus_scale: float, delta: float = 0.01) -> Constants:
    H, S, M, A = game.legal.shape
    iota = float(np.log(4 * M * H * S * A * K / delta))
    return Constants(H=H, A=A, iota=iota, d_max=d_max, bonus_scale=bonus_scale)


@partial(jax.jit, static_argnames=("c", "delays", "K"))
def run_seeds(game: Game, c: Constants, delays: Delays, K: int, seeds: Array):
    """Both gaps, and the most visits that wait in one cell, each [seeds, K]."""
    H, _, M, _ = game.legal.shape

    def run_seed(seed: Array):
        def advance(run: Run, k: Array):
            play_key, delay_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), k))
            draws = jax.random.uniform(play_key, (H, 1 + M))
            run, record = episode(game, c, delays, run, k, draws, delay_key)
            waiting = jnp.max(record.cells.n_prime - record.cells.n)
            return run, (record.episode_gap, record.output_gap, waiting)

        return jax.lax.scan(advance, start(game, c), jnp.arange(1, K + 1))[1]

    return jax.vmap(run_seed)(seeds)


def train(
    game: Game, delays: Delays, d_max: int, episodes: int, seeds: int, bonus_scale: float = 1.0
) -> tuple[Array, Array]:
    """The episode gap and the output gap, each [seeds, episodes]."""
    if not np.all((game.rewards >= 0) & (game.rewards <= 1)):
        raise ValueError("DA-MAVL needs rewards between 0 and 1. Shift and scale them first.")
    c = constants(game, episodes, d_max, bonus_scale)
    episode_gap, output_gap, waiting = run_seeds(game, c, delays, episodes, jnp.arange(seeds))
    if waiting.max() > d_max + 1:
        raise ValueError(f"A delay was over d_max = {d_max} and overfilled a buffer. Raise d_max.")
    return episode_gap, output_gap


def paper_game() -> Game:
    """Three agents get 1 if all play action 0, and 0.5 if all play 1. If paid, they play again."""
    payoff = np.zeros((2, 2, 2))
    payoff[0, 0, 0], payoff[1, 1, 1] = 1.0, 0.5
    rewards = np.zeros((2, 3, 2, 2, 2, 3))
    rewards[0, 0] = rewards[1, 2] = payoff[..., None]
    next_state = np.ones((2, 3, 2, 2, 2), int)
    next_state[0, 0] = np.where(payoff > 0, 2, 1)
    return Game(
        rewards=jnp.asarray(rewards),
        transitions=jax.nn.one_hot(next_state, 3),
        initial=jax.nn.one_hot(0, 3),
        legal=jnp.ones((2, 3, 3, 2), bool),
    )


def paper_delays(key: Array, k: Array, h: Array, s: Array, n_prime: Array) -> Array:
    """The paper's sequence 1, which delays only the first step, by up to 20 episodes."""
    return jnp.where(h == 0, jnp.array([20 - 2 * (n_prime % 10), 5, 5]), 0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the gap of DA-MAVL on the paper's game.")
    parser.add_argument("--episodes", type=int, default=50_000)
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--out", default="gap.png", help="where the figure is saved")
    options = parser.parse_args()

    gaps = train(paper_game(), paper_delays, 20, options.episodes, options.seeds)

    figure, axes = plt.subplots(layout="constrained")
    k = np.arange(1, options.episodes + 1)
    for name, gap in zip(("episode gap", "output gap"), np.asarray(gaps), strict=True):
        axes.plot(k, gap.mean(axis=0), label=name)
        axes.fill_between(k, gap.min(axis=0), gap.max(axis=0), alpha=0.2)
        print(f"{name} after {options.episodes} episodes: {gap[:, -1].mean():.3f}")
    axes.set(xlabel="episode", ylabel="informed gap")
    axes.set_title(f"DA-MAVL on the paper's game: mean and range of {options.seeds} seeds")
    axes.legend()
    figure.savefig(options.out)
    print(f"The figure is in {options.out}.")


if __name__ == "__main__":
    main()
