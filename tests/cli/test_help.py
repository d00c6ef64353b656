"""`--help` can be printed anywhere, and that of `damavl run` lists what is built in."""

import re
import subprocess
import sys

import pytest

import damavl_jax as dm
from damavl_jax.cli import COMMANDS, catalogue, main
from damavl_jax.delays.loading import MODELS
from damavl_jax.games import noise
from damavl_jax.games.load import BUILT_IN
from damavl_jax.learning import algorithms, settings


def test_the_catalogue_equals_the_registries():
    assert catalogue.GAMES.keys() == BUILT_IN.keys()
    assert catalogue.DELAYS.keys() == MODELS.keys()
    assert catalogue.ALGORITHMS.keys() == algorithms.ALGORITHMS.keys()
    assert catalogue.SETTINGS.keys() == {*settings.NAMES} - {*settings.SCHEDULES}


def test_its_examples_load():
    loaders = {
        "games": dm.games.load,
        "delays": dm.delays.load,
        "options": dm.delays.load,
        "noise": lambda x: noise.load(x, "float32"),
        "algorithms": algorithms.load,
    }
    sections = {re.split(r"\W", text)[0]: text for text in catalogue.describe().split("\n\n")}
    for title, load in loaders.items():
        examples = re.findall(r"as\s+in\s+'?([\w-]+:[^\s)']+)", sections[title])
        assert examples and all(map(load, examples))


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_the_encoding_of_a_pipe_on_windows(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert capsys.readouterr().out.encode("cp1252").startswith(b"usage: damavl")


def test_help_lists_every_name_without_loading_jax():
    command = [sys.executable, "-X", "importtime", "-m", "damavl_jax", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    listed = set(re.findall(r"^  (\S+)", done.stdout, re.MULTILINE))
    assert listed >= {*BUILT_IN, *MODELS, *algorithms.ALGORITHMS, "skip+damavl", "my_module:NAME"}
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "argparse" in imported and not imported & {"jax", "numpy"}
