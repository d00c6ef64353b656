"""The built-in names, for `--help`. The registries themselves cannot be read without JAX."""

GAMES = {
    "paper": "the paper's coordination game of three agents",
    "random": "random tables, as in random:agents=3,states=10,actions=3,horizon=5",
    "matching-pennies": "zero-sum, with two actions",
    "prisoners-dilemma": "defection dominates",
    "chicken": "two pure equilibria, and a better correlated one",
    "shapley": "rock, paper, scissors in which only a win pays",
    "congestion": "agents share routes, as in congestion:agents=100,routes=3",
    "distancing": "agents gain from crowds, but too large a crowd costs them all",
    "braess": "Braess's paradox: a short cut slows everyone",
    "ring": "random games between neighbours on a cycle, as in ring:agents=500",
    "grid": "two agents cross a grid and block each other",
    "lock": "a combination lock, which needs exploration",
    "riverswim": "one agent swims against a current, which needs exploration",
    "pricing": "firms set prices for ever, as in pricing:firms=2,prices=15,memory=1",
    "soccer": "Littman's zero-sum game on a grid, played for ever",
    "hard-cycle": "three agents whose best replies cycle; naive stalls on it",
}
DELAYS = {
    "none": "every reward can be used from the next episode",
    "constant": "as in constant:delay=5",
    "paper": "the paper's sequence 1, or a multiple as in paper:scale=4",
    "paper-lossy": "the paper's sequence with lost rewards",
    "hard-cycle": "the periodic delays of that game",
    "uniform": "as in uniform:low=0,high=50",
    "geometric": "as in geometric:mean=10",
    "pareto": "a heavy tail, as in pareto:shape=2,scale=5",
}
ALGORITHMS = {
    "damavl": "the paper's V-learning, which uses rewards in happening order",
    "naive": "uses rewards as they arrive, and its agents draw alone",
    "naive-shared": "naive training, with damavl's shared draws",
    "skip": "damavl that gives up on overdue rewards; use it if any are lost",
    "skip-age": "the same, with the paper's previous metric",
    "q-learning": "optimistic Q-learning, for each agent alone",
    "swap": "V-learning for correlated equilibria",
    "exp3": "exponential weights on bandit losses, with a rate that follows the delays",
    "tsallis": "Zimmert and Seldin's bandit algorithm for delays",
    "optimistic-hedge": "full information, with more weight on the latest rewards",
    "thompson": "Thompson sampling with Beta posteriors",
    "epsilon-q": "Q-learning with ε-greedy play",
    "ucb-q": "optimistic Q-learning that reads the next value when a reward arrives",
    "ucbvi": "estimates the game, and plans in it with optimism",
    "minimax-q": "Littman's Q-learning for two agents in a zero-sum game",
    "natural-pg": "natural policy gradient with a learned critic",
}

_SECTIONS = {
    "games (options follow a colon, as in chicken:horizon=2)": GAMES
    | {
        "openspiel:GAME": "a simultaneous-move game of OpenSpiel",
        "FILE": "NumPy .npz, Gambit .nfg, or an sGameSolver table",
        "my_module:NAME": "your own dm.Game; this runs my_module.py",
    },
    "delays (each takes loss=0.1, per=episode and summed=true)": DELAYS
    | {
        "by-action:A|B": "a model for each action, as in 'by-action:none|constant:delay=50'",
        "FILE": "a table or ping's output, as in pings.csv:column=rtt,unit=10ms",
        "my_module:NAME": "your own model; this runs my_module.py",
    },
    "noise": {
        "bernoulli": "0 or 1 in learning units, with the reward's mean",
        "gaussian": "as in gaussian:sd=0.1, in the game's units",
        "my_module:NAME": "your own function of (key, reward); this runs my_module.py",
    },
    "algorithms (settings follow a colon, as in skip:c=6)": ALGORITHMS
    | {
        "skip+damavl": "a team, with one algorithm for each agent",
        "my_module:NAME": "your own dm.Algorithm, dm.Agent or dm.team; this runs my_module.py",
    },
}


def describe() -> str:
    width = max(len(name) for entries in _SECTIONS.values() for name in entries)
    return "\n\n".join(
        "\n".join([f"{title}:", *(f"  {name:<{width}}  {text}" for name, text in entries.items())])
        for title, entries in _SECTIONS.items()
    )
