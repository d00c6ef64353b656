"""Learning outside JAX: a decentralised agent, and our games as PettingZoo environments."""
