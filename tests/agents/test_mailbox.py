"""The mailboxes against Python lists, also across a checkpoint into a larger one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from damavl_jax.delays.mailbox import Conveyor
from damavl_jax.delays.model import NEVER
from damavl_jax.delays.wheel import Wheel
from damavl_jax.delays.wheel_mailbox import WheelMailbox

EPISODES, STEPS, LEAD = 90, 3, (2, 2)  # runs and agents


def for_all(function, axes=0):
    return jax.jit(jax.vmap(jax.vmap(function, axes), axes))


def empty(mailbox):
    return for_all(lambda _: mailbox.init(jnp.int32(0)))(np.zeros(LEAD))


def play(mailbox, box, delays, episodes):
    """A letter is its own number. Returns the box, what arrived when, and whether it was full."""

    def receive(log, letter, arrived):
        letters, count = log
        place = jnp.where(arrived, count, len(letters))
        return letters.at[place].set(letter), jnp.where(arrived, count + 1, count)

    def exchange(box, episode, delays):
        letters = (episode - 1) * STEPS + jnp.arange(STEPS)
        log = jnp.zeros(EPISODES * STEPS, np.int32), jnp.int32(0)
        return mailbox.exchange(box, episode, letters, delays, receive, log)

    step, arrivals, full = for_all(exchange, (0, None, 0)), {}, False
    for episode in episodes:
        box, log, overflowed = step(box, np.int32(episode), delays[:, :, episode - 1])
        (letters, counts), full = jax.device_get(log), full or bool(overflowed.any())
        for owner in np.ndindex(LEAD):
            arrivals[owner, episode] = letters[owner][: counts[owner]].tolist()
    return box, arrivals, full


def by_lists(delays, in_order):
    arrivals = {}
    for owner in np.ndindex(LEAD):
        waiting = []
        for episode in range(1, EPISODES + 1):
            own = enumerate(delays[owner][episode - 1].tolist(), (episode - 1) * STEPS)
            waiting += [(letter, episode + delay) for letter, delay in own]
            late = [letter for letter, due in waiting if due > episode]
            limit = min(late, default=np.inf) if in_order else np.inf
            come = [letter for letter, due in waiting if due <= episode and letter < limit]
            arrivals[owner, episode] = come
            waiting = [each for each in waiting if each[0] not in come]
    return arrivals


def heavy_tails(loss):
    rng, shape = np.random.default_rng(0), (*LEAD, EPISODES, STEPS)
    delays = np.minimum(2 * rng.pareto(1, shape), 60)
    return np.where(rng.random(shape) < loss, NEVER, delays).astype(np.int32)


def constant(length):
    return Conveyor(delay=np.int32(7), horizon=STEPS, length=length, same_row=False)


SEVENS = np.full((*LEAD, EPISODES, STEPS), 7, np.int32)
CASES = {
    "on arrival": (
        WheelMailbox(Wheel(40, 4), False),
        WheelMailbox(Wheel(64, 16), False),
        heavy_tails(0.1),
    ),
    "in order": (
        WheelMailbox(Wheel(190, 8), True),
        WheelMailbox(Wheel(200, 32), True),
        heavy_tails(0.004),
    ),
    "constant": (constant(8), constant(32), SEVENS),
}


@pytest.mark.parametrize("case", CASES)
def test_letters_arrive_when_they_are_due_and_in_the_order_of_posting(case):
    (small, large, delays), pause = CASES[case], 41
    box, before, full = play(small, empty(small), delays, range(1, pause + 1))
    saved = small.save(jax.device_get(box), pause)
    loaded = large.load(jax.tree.map(np.array, empty(large)), saved)
    jax.tree.map(np.testing.assert_array_equal, large.save(loaded, pause), saved)
    box, after, full_later = play(large, loaded, delays, range(pause + 1, EPISODES + 1))

    wanted = by_lists(delays, case == "in order")
    assert before | after == wanted and not (full or full_later)
    left = for_all(lambda box: large.undelivered(box, np.int32(EPISODES), "float32"))(box)
    for owner in np.ndindex(LEAD):
        delivered = sum(len(wanted[owner, episode]) for episode in range(1, EPISODES + 1))
        assert left[owner] == EPISODES * STEPS - delivered > 0


@pytest.mark.parametrize(
    ("mailbox", "full"),
    [
        (WheelMailbox(Wheel(8 * STEPS, 4), False), False),
        (WheelMailbox(Wheel(8 * STEPS - 1, 4), False), True),
        (constant(8), False),
        (constant(4), True),
    ],
)
def test_a_box_that_is_too_small_says_so(mailbox, full):
    assert play(mailbox, empty(mailbox), SEVENS, range(1, 20))[2] == full


def test_one_very_late_letter_takes_one_slot():
    delays, wheel = np.zeros_like(SEVENS), WheelMailbox(Wheel(STEPS + 1, 2), False)
    delays[:, :, 0, 1] = 80
    _, arrivals, full = play(wheel, empty(wheel), delays, range(1, EPISODES + 1))
    assert arrivals == by_lists(delays, False) and not full
