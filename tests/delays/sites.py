import jax
import numpy as np

from damavl_jax.arrays import draws
from damavl_jax.delays.model import Site


def at_each(function, episodes, agents=1, step=0, state=0, horizon=1):
    """`function(site)` as `[agents, episodes]`, at a cell that every episode visits."""

    def one(agent, episode):
        bits = draws.bits(np.uint32(0), 2, episode, step * agents + agent)
        where = agent, np.int32(step), np.int32(state), episode, episode, np.uint32(0), bits
        return function(Site(*map(jax.numpy.asarray, where), horizon, agents))

    counts = np.arange(agents, dtype=np.int32), np.arange(1, episodes + 1, dtype=np.int32)
    return np.asarray(jax.jit(jax.vmap(jax.vmap(one, (None, 0)), (0, None)))(*counts))


def drawn(model, episodes, **where):
    parameters = jax.tree.map(jax.numpy.asarray, model.parameters)
    return at_each(lambda site: model.sampler(parameters, site), episodes, **where)
