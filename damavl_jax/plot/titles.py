"""The title and the legend of Axes that may hold the lines of several results."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from damavl_jax.errors import InputError
from damavl_jax.plot import canvas, facts, legends, text
from damavl_jax.results import naming

Title = str | bool | None


class Entry(NamedTuple):
    """What is known of a line."""

    facts: dict[str, str]  # from `facts.shared`
    settings: dict[str, str]  # its learner's, which are shown only where two lines differ in them
    remarks: list[str]  # on how the line was made, such as the number of seeds
    label: str | None = None  # the user's own, which begins the caption and is left as it is
    caption: str = ""
    outcome: str = ""  # ends the legend's text
    notes: Sequence[str] = ()  # without which the figure would mislead, so they outlast the title


_entries: WeakKeyDictionary[Artist, Entry] = WeakKeyDictionary()
_written: WeakKeyDictionary[Artist, str] = WeakKeyDictionary()
"""The last title of Axes or label of a line. Any other is the user's, and stays."""
_asked: WeakKeyDictionary[Axes, str | bool] = WeakKeyDictionary()
"""The last `title` that was given for these Axes, which holds for later plots in them."""


def check(title: Title) -> None:
    if not isinstance(title, str | bool | None):
        raise InputError(f'title must be some text, "" for none, or True, not {title!r:.60}.')


def entry(
    array: xr.DataArray, names: naming.Naming, remarks: list[str], label: str | None = None
) -> Entry:
    """What all the lines of `array` have in common."""
    return Entry(facts.shared(array, names), facts.learners_settings(array), remarks, label)


def enter(line: Artist, entry: Entry) -> None:
    _entries[line] = entry
    line.set_label(as_label(entry.caption, entry.outcome))


def as_label(caption: str, outcome: str = "", width: int = 60) -> str:
    label = text.phrases(filter(None, [caption, outcome]), width)
    # A legend leaves out labels that begin with an underscore.
    return "\N{ZERO WIDTH SPACE}" * label.startswith("_") + label


def own(title: str, width: int) -> str:
    """A user's title, with its own line breaks."""
    return "\n".join(text.plain(naming.marked(line), width) for line in title.splitlines())


def common(axes: Iterable[Axes], notes: bool = True) -> list[str]:
    """The phrases that are true of every line in `axes`."""
    entries = [_entries[line] for ax in axes for line in _entered(ax)]
    every = [[*x.facts.values(), *x.remarks, *(x.notes if notes else ())] for x in entries]
    return [phrase for phrase in every[0] if all(phrase in some for some in every)] if every else []


def write(ax: Axes, title: Title = None) -> None:
    """Write the title and the legend. An automatic title has what all the lines share."""
    if title is not None:
        _asked[ax] = title
        ax.set_title("")
    asked, width = _asked.get(ax, not canvas.printed(ax)), canvas.line_width(ax)
    shown = common([ax]) if asked is True else []
    _write(ax, own(asked, width) if isinstance(asked, str) else text.phrases(shown, width), shown)


def write_panel(ax: Axes, said: list[str], automatic: bool) -> None:
    """Its title has only what tells it from the other panels, which all share what is `said`."""
    shown = common([ax], notes=automatic)
    phrases = (phrase for phrase in shown if phrase not in said)
    _write(ax, text.phrases(phrases, canvas.line_width(ax)), shown)


def _write(ax: Axes, title: str, shown: list[str]) -> None:
    width, entries = canvas.line_width(ax), [_entries[line] for line in _entered(ax)]
    if ax.get_title() in ("", _written.get(ax)):
        _written[ax] = title
        ax.set_title(title, fontsize="medium")
    notes = dict.fromkeys(note for entry in entries for note in entry.notes if note not in shown)
    canvas.footnote(ax, text.phrases(notes, width))
    if lines := [line for line in _entered(ax) if _entries[line].caption]:
        shared = common([ax])
        for line in lines:
            if line.get_label() == _written.get(line, line.get_label()):
                entry = _entries[line]
                words = [entry.caption, *_differences(entry, entries, shared)]
                _written[line] = as_label(", ".join(words), entry.outcome, legends.line_width(ax))
                line.set_label(_written[line])
        legends.place(ax)
    canvas.fit_height(ax.figure)


def _differences(entry: Entry, entries: list[Entry], shared: list[str]) -> list[str]:
    """What tells a line from those of other results, unless the user has labelled it."""
    if entry.label:
        return []
    settings = {
        name: phrase
        for name, phrase in entry.settings.items()
        if any(other.settings.get(name, phrase) != phrase for other in entries)
    }
    return [x for x in (settings | entry.facts).values() if x not in (*shared, entry.caption)]


def _entered(ax: Axes) -> list[Artist]:
    return [line for line in (*ax.lines, *ax.images) if line in _entries]
