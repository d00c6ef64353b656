"""Marks for single cases of a parametrised test. pyproject.toml says what each mark means."""

import pytest


def case(*values, id=None, slow=False, further=False, xla_quick=False, xla_slow=False):
    """A case of `pytest.mark.parametrize`, with each mark that is given as true."""
    wanted = {"slow": slow, "further": further, "xla_quick": xla_quick, "xla_slow": xla_slow}
    marks = [getattr(pytest.mark, name) for name in wanted if wanted[name]]
    return pytest.param(*values, id=id, marks=marks)


def slow(*values, id=None):
    """A case that `make test` leaves to `make test-slow`."""
    return case(*values, id=id, slow=True)
