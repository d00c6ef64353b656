"""A small neural network that learns from late rewards, and the exact gap of its policy.

    python examples/neural_agent.py [--episodes 20000] [--seeds 8] [--out neural_agent.png]

Each of two agents has one network for all steps and states. It is an actor and a critic, trained
with Adam on each move as its reward arrives. The game is small, so the most that either agent could
gain by deviating is computed exactly.
"""

import argparse

import jax
import jax.numpy as jnp
import optax

import damavl_jax as dm

GAME = "random:agents=2,states=4,actions=3,horizon=3,kind=cooperative"
DELAYS = ["none", "geometric:mean=100", "geometric:mean=1000"]
HIDDEN = 16


def optimiser(me):
    return optax.adam(me.settings.rate)


def init(me):
    first, second = jax.random.split(me.key)
    weights = {
        "inner": jax.random.normal(first, (me.horizon + me.states, HIDDEN)),
        "outer": 0.01 * jax.random.normal(second, (HIDDEN, me.actions + 1)),
    }
    return weights, optimiser(me).init(weights)


def network(weights, step, state, me):
    """The logits of the actions, and the value of the state."""
    features = jnp.concatenate([jax.nn.one_hot(step, me.horizon), jax.nn.one_hot(state, me.states)])
    outputs = jnp.tanh(features @ weights["inner"]) @ weights["outer"]
    return outputs[:-1], outputs[-1]


def act(memory, step, state, me):
    logits, _ = network(memory[0], step, state, me)
    return jax.nn.softmax(logits)


def update(memory, move, me):
    weights, moments = memory
    _, next_value = network(weights, move.step + 1, move.next_state, me)
    target = move.reward + move.discount * next_value

    def loss(weights):
        logits, value = network(weights, move.step, move.state, me)
        log_chances = jax.nn.log_softmax(logits)
        # The policy has changed since the move was made, so the move is weighted by how much.
        weight = jnp.minimum(jnp.exp(log_chances[move.action]) / move.chance, 1)
        advantage = jax.lax.stop_gradient(weight * (target - value))
        entropy = -jnp.exp(log_chances) @ log_chances
        actor = -advantage * log_chances[move.action] - me.settings.entropy * entropy
        return actor + 0.5 * (target - value) ** 2

    change, moments = optimiser(me).update(jax.grad(loss)(weights), moments)
    return optax.apply_updates(weights, change), moments


NETWORK = dm.Agent(init, update, act, settings={"rate": 1e-3, "entropy": 0.01}, name="network")


def train(episodes, seeds, delays=DELAYS):
    table = {"game": GAME, "algorithm": NETWORK, "delays": delays, "engine": "native"}
    table |= {"gap": "none", "measure": "nash_gap", "record": "log"}
    return dm.sweep(table | {"episodes": episodes, "seeds": seeds})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--out", default="neural_agent.png")
    options = parser.parse_args()
    result = train(options.episodes, options.seeds)
    dm.plot.gap(result, variable="nash_gap").figure.savefig(options.out, dpi=130)
    print(result.nash_gap.isel(episode=[0, -1]).mean("seed").to_pandas().round(3))
    print(f"Wrote {options.out}. The program was {result.verified}.")


if __name__ == "__main__":
    main()
