"""What the sections of a page are made of, and what they are made from."""

from dataclasses import dataclass, field
from typing import Any

from sojourn._core.display import Block
from sojourn._core.types import Array
from sojourn._fit.result import Fit, Selection
from sojourn._fit.switching.result import SwitchingFit
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn.plots._report.figures import Easel, Picture
from sojourn.plots._strip import Strip
from sojourn.plots._subject import Subject


@dataclass
class Section:
    """`guide` says how to read it, `notes` what was left out and why, and `findings` go to the top of the page."""

    anchor: str
    title: str
    guide: str = ""
    keyed: bool = False  # whether it needs the key to the states' colours
    pictures: list[Picture] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    terms: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    strips: list[Strip] = field(default_factory=list)  # those of its first pictures, which can be explored


@dataclass
class Material:
    subject: Subject
    fit: Fit[Any]  # of the regimes
    switching: SwitchingFit | None
    selection: Selection | None
    target: Array | None
    easel: Easel = field(default_factory=Easel)
    #: The chance of each state at the last row, once the forecast has found it.
    present: Array | None = None
    #: The standard errors or why there are none, once a section has asked.
    errors: Uncertainty | str | None = None


def first_few(section: Section, count: int, most: int, what: str, call: str) -> range:
    if count > most:
        section.notes.append(f"The first {most} of the {count:,} {what} are shown. For another, use {call}.")
    return range(min(count, most))
