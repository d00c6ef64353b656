"""The built-in names, for `--help`. The registries themselves cannot be read without JAX."""

import textwrap

GAMES = {
    "paper": "the paper's coordination game of three agents",
    "random": "random rewards and transitions, as in random:agents=3,states=10,actions=3,horizon=5",
    "matching-pennies": "a zero-sum game of two agents with two actions each",
    "prisoners-dilemma": "each of two agents gains by defecting, which hurts both",
    "chicken": "two agents swerve or dare, and crash if both dare",
    "shapley": "rock, paper, scissors in which only a win pays",
    "congestion": "agents share the worth of a route, as in congestion:agents=100,routes=3",
    "distancing": "agents gain from crowds, but too large a crowd costs them all",
    "braess": "Braess's paradox, in which a short cut slows everyone",
    "ring": "random games between neighbours on a cycle, as in ring:agents=500",
    "grid": "two agents cross a grid and can block each other",
    "lock": "a combination lock, which pays only if every action was right",
    "riverswim": "one agent must swim against a current to find the large reward",
    "pricing": "firms set prices for ever, as in pricing:firms=2,prices=15,memory=1",
    "soccer": "Littman's zero-sum game on a grid, played for ever",
    "hard-cycle": "three agents whose best replies form a cycle, on which naive stalls",
}
DELAYS = {
    "none": "every reward can be used from the next episode",
    "constant": "every reward is equally late, as in constant:delay=5",
    "paper": "the paper's periodic delays, or a multiple of them as in paper:scale=4",
    "paper-lossy": "the paper's delays with lost rewards",
    "hard-cycle": "the periodic delays that belong to the game hard-cycle",
    "uniform": "random within a range, as in uniform:low=0,high=50",
    "geometric": "random with a given mean, as in geometric:mean=10",
    "pareto": "random with a heavy tail, as in pareto:shape=2,scale=5",
}
ALGORITHMS = {
    "damavl": "the paper's V-learning, which uses rewards in the order in which they were earned",
    "naive": "the paper's baseline, which uses rewards as they arrive. Its agents do not share "
    "the random draws of their output policy",
    "naive-shared": "learns like naive, but its agents share those draws",
    "skip": "like damavl, but gives up on overdue rewards. Prefer it if rewards can be lost",
    "skip-age": "like skip, but with the earlier rule that the paper compares it with, which "
    "waits longer",
    "q-learning": "optimistic Q-learning, which keeps the next state's value as it was when the "
    "move was made",
    "swap": "V-learning that seeks a correlated equilibrium",
    "exp3": "a bandit algorithm with exponential weights, whose rate adapts to the delays",
    "tsallis": "Zimmert and Seldin's bandit algorithm for delays",
    "optimistic-hedge": "exponential weights that see the reward of every action, and give more "
    "weight to the latest",
    "thompson": "Thompson sampling with Beta posteriors",
    "epsilon-q": "Q-learning with epsilon-greedy play",
    "ucb-q": "like q-learning, but reads the next state's value when the reward arrives",
    "ucbvi": "estimates a model of the game, and plans in it optimistically",
    "minimax-q": "Littman's Q-learning for two agents in a zero-sum game",
    "natural-pg": "natural policy gradient with a learned critic",
}
SETTINGS = {
    "d_max": "the longest delay, as damavl's bonus assumes it. By default it comes from the delays",
    "c": "the most rewards awaited at one step and state, as skip's bonus assumes it",
    "delta": "the probability with which the confidence bounds may fail",
    "iota": "the logarithmic factor in the bonuses and rates. By default it is computed from delta",
    "bonus_scale": "multiplies the exploration bonus",
    "eta_scale": "multiplies the learning rate",
    "gamma_scale": "multiplies the implicit exploration in the estimates of the losses",
    "centre": "0 measures losses from the highest possible return, as the paper does, and 1 from "
    "the agent's own estimate of the value",
    "monotone": "1 lets the upper and lower estimates of a value only tighten, as the paper does, "
    "and 0 lets them move both ways",
}

_SECTIONS = {
    "games (options follow a colon, as in chicken:horizon=2)": GAMES
    | {
        "openspiel:GAME": "a simultaneous-move game of OpenSpiel",
        "FILE": "a NumPy .npz file, a Gambit .nfg file or an sGameSolver table",
        "my_module:NAME": "your own dm.Game. This runs my_module.py",
    },
    "delays (counted in episodes)": DELAYS
    | {
        "by-action:A|B": "a model for each action, as in 'by-action:none|constant:delay=50'",
        "FILE": "measured delays from a table or from the output of ping, such as "
        "pings.csv:column=rtt,unit=10ms",
        "my_module:NAME": "your own delay model. This runs my_module.py",
    },
    "options of the delays (add them to a model, as in geometric:mean=10,loss=0.1)": {
        "loss=0.1": "each reward is lost with this probability",
        "burst=5": "rewards are lost in streaks of this mean length",
        "per=episode": "all of an agent's rewards from one episode arrive together",
        "summed=true": "an agent sees only the sum of what arrives, and not which moves earned it",
    },
    "noise": {
        "bernoulli": "a coin flip between the two ends of the rewards' scale, with the right mean",
        "gaussian": "normal noise in the game's own units, as in gaussian:sd=0.1",
        "my_module:NAME": "your own function of (key, reward). This runs my_module.py",
    },
    "algorithms (settings may follow a colon, as in skip:c=6)": ALGORITHMS
    | {
        "skip+damavl": "a team, with one algorithm for each agent",
        "my_module:NAME": "your own dm.Algorithm, dm.Agent or dm.team. This runs my_module.py",
    },
    "settings (for --set)": SETTINGS,
}
_COLUMNS = 79


def describe() -> str:
    width = max(len(name) for entries in _SECTIONS.values() for name in entries)
    return "\n\n".join(
        "\n".join([f"{title}:", *(_entry(name, text, width) for name, text in entries.items())])
        for title, entries in _SECTIONS.items()
    )


def _entry(name: str, text: str, width: int) -> str:
    label = f"  {name:<{width}}  "
    return textwrap.fill(
        text,
        _COLUMNS,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )
