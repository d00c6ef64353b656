"""An agent that writes down all that it is told, in NumPy or in JAX, and a user's measure."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np

import damavl_jax as dm

RATE = 0.4
OBSERVE, UPDATE, PLAN = 1, 2, 3
COLUMNS = 16


def real(xp, *numbers):
    return xp.stack([xp.asarray(x).astype(np.float64) for x in numbers])


def weighted(xp, array):
    """One number that changes with each entry of the array, and with their order."""
    flat = xp.asarray(array).astype(np.float64).ravel()
    return flat @ np.sin(1.0 + np.arange(flat.size))


def functions(xp, lines):
    """Each call adds a line to the diary. The policies depend on all lines, and on their order."""

    def about(me):
        sizes = real(xp, me.agent, me.agents, me.horizon, me.states, me.actions)
        numbers = real(xp, me.settings.rate, me.bounds[0], me.bounds[1], me.discount, me.episode)
        means = weighted(xp, xp.where(me.legal, me.mean_rewards, 0))
        return xp.concatenate([sizes, numbers, real(xp, weighted(xp, me.legal), means)])

    def write(memory, call, me, *entries):
        line = real(xp, call, me.episode, weighted(xp, about(me)), *entries)
        line = xp.concatenate([line, np.zeros(COLUMNS - len(line))])
        if xp is np:
            diary = memory["diary"].copy()
            diary[memory["lines"]] = line
        else:
            diary = memory["diary"].at[memory["lines"]].set(line)
        mood = 0.9 * memory["mood"] + xp.sin(weighted(xp, line) / 50) / 3
        return memory | {"diary": diary, "lines": memory["lines"] + 1, "mood": mood}

    def known(move):
        happened = move.step, move.state, move.action, move.chance, move.next_state
        return *happened, move.discount, move.episode, weighted(xp, move.joint_actions)

    def init(me):
        return {
            "me": about(me),
            "diary": xp.zeros((lines, COLUMNS)),
            "lines": xp.zeros((), np.int32),
            "mood": xp.zeros(()),
        }

    def observe(memory, move, me):
        return write(memory, OBSERVE, me, *known(move))

    def update(memory, move, me):
        late = move.reward, move.delay, weighted(xp, move.joint_rewards)
        return write(memory, UPDATE, me, *known(move), *late)

    def plan(memory, me):
        return write(memory, PLAN, me)

    def policy(memory, step, state, me, sharpness):
        place = weighted(xp, real(xp, step, state, weighted(xp, about(me))))
        logits = xp.sin(memory["mood"] + place + np.arange(me.actions, dtype=np.float64))
        odds = xp.where(me.legal[step, state], xp.exp(sharpness * logits), 0)
        return odds / odds.sum()

    def act(memory, step, state, me):
        return policy(memory, step, state, me, 1)

    def learned(memory, step, state, me):
        return policy(memory, step, state, me, 3)

    return SimpleNamespace(
        init=init, update=update, act=act, observe=observe, plan=plan, learned=learned
    )


def lines_for(episodes, horizon):
    return 1 + episodes * (2 * horizon + 1)


def agent(lines, in_order=False):
    diarist = dm.Agent(**vars(functions(jnp, lines)), settings={"rate": RATE}, name="diarist")
    return dm.Algorithm("patient", diarist, dm.release.in_order()) if in_order else diarist


def measures(xp):
    """A vector with every field of `play`, and a number."""

    def everything(play):
        arrays = (weighted(xp, x) for x in (play.actions, play.rewards, play.policies))
        fields = real(xp, play.step, play.state, play.next_state, *arrays)
        return xp.concatenate([fields, real(xp, xp.sin(weighted(xp, fields)))])

    return {"everything": everything, "first_action": lambda play: play.actions[0]}
