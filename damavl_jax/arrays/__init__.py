"""Tables, rings, loops and random draws. Nothing here knows of games or learning."""
