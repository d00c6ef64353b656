"""Firms that set prices again and again, and see what the others charged."""

import numpy as np
from scipy import optimize

from damavl_jax.errors import whole
from damavl_jax.games import discounting
from damavl_jax.games.formulas import memory as memories
from damavl_jax.games.formulas.memory import MemoryGame
from damavl_jax.games.game import Game

QUALITY, COST, DIFFERENTIATION = 2.0, 1.0, 0.25
MARGIN = 0.1
"""The prices reach beyond the Nash and the monopoly price by this share of their distance."""

DISCOUNT = 0.95


class PricingGame(MemoryGame):
    prices: np.ndarray  # [A]
    nash_price: float
    monopoly_price: float
    nash_profit: float  # of one firm in one period
    monopoly_profit: float


def pricing(
    *, firms: int = 2, prices: int = 15, memory: int = 1, horizon: int | None = None
) -> Game:
    """The pricing game of Calvano, Calzolari, Denicolò and Pastorello (2020), on collusion.

    In each period every firm sets a price, and earns its profit. At the price pᵢ, firm i sells eᵢ /
    (1 + Σ eⱼ) units, where eᵢ = exp((2 − pᵢ) / 0.25). Each unit costs it 1. The state holds the
    latest prices of all firms, and the first state is drawn uniformly.

    Args:
        firms: The number of firms, which are the agents.
        prices: The number of prices to choose from. They are evenly spaced, and cover the range
            from the Nash price to the monopoly price and a tenth of that range beyond each end.
        memory: The number of past periods whose prices the firms see.
        horizon: The number of steps in an episode. By default the game continues for ever, with a
            discount of 0.95.

    Returns:
        A `Game` with five more attributes. `prices` has the price of each action. `nash_price` is
        the equilibrium price of a single period, and `monopoly_price` maximises the joint profit.
        `nash_profit` and `monopoly_profit` are what one firm earns in one period if all charge
        those prices.

    Example:
        >>> game = pricing()
        >>> round(game.nash_profit, 5), round(game.monopoly_profit, 5)
        (0.22293, 0.33749)
    """
    firms, count = whole("firms", firms, 2, 10_000), whole("prices", prices, 2)
    memory = whole("memory", memory, 1, memories.MAX_PERIODS)
    memories.check_size((count,) * firms, memory)
    nash, monopoly = _common_price(firms, owned=1), _common_price(firms, owned=firms)
    beyond = MARGIN * (monopoly - nash)
    grid = np.linspace(nash - beyond, monopoly + beyond, count)
    grid.flags.writeable = False
    rewards = _profits(grid[np.moveaxis(np.indices((count,) * firms), 0, -1)])[None, None]
    stage = Game(
        rewards,
        np.ones((*rewards.shape[:-1], 1)),
        agent_names=[f"firm {firm}" for firm in range(firms)],
        action_names=[[f"{price:.4f}" for price in grid]] * firms,
    )
    recipe = f"pricing:firms={firms},prices={count},memory={memory}"
    game = PricingGame(stage, memory, "pricing", recipe)
    game.prices, game.nash_price, game.monopoly_price = grid, nash, monopoly
    game.nash_profit = float(_profits(np.full(firms, nash))[0])
    game.monopoly_profit = float(_profits(np.full(firms, monopoly))[0])
    if horizon is None:
        return discounting.with_discount(game, DISCOUNT)
    return game.retimed(horizon, None)


def _shares(prices: np.ndarray) -> np.ndarray:
    """What each firm sells. The last axis is the firm."""
    appeal = np.exp((QUALITY - prices) / DIFFERENTIATION)
    return appeal / (1 + appeal.sum(-1, keepdims=True))


def _profits(prices: np.ndarray) -> np.ndarray:
    return (prices - COST) * _shares(prices)


def _common_price(firms: int, owned: int) -> float:
    """The price of all firms, if each owner has `owned` of them and maximises their profit."""

    def first_order_condition(price: float) -> float:
        share = owned * _shares(np.full(firms, price))[0]
        return (price - COST) * (1 - share) - DIFFERENTIATION

    return optimize.brentq(first_order_condition, COST, 10 * QUALITY, xtol=1e-15)
