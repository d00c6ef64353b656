import pytest

from damavl_jax.delays.measured import read_delays


@pytest.fixture
def read(tmp_path):
    """The delays in a text, as a list for each column."""

    def read(text, *arguments, **options):
        (tmp_path / "d.csv").write_text(text, encoding="utf-8")
        return read_delays(tmp_path / "d.csv", *arguments, **options).T.tolist()

    return read
