"""The columns of a table of scenarios that only label its rows, and set no variable."""

from __future__ import annotations

import re

REPLICATE, SCENARIO_NAME = "replicate", "scenario name"
POLICY, FUTURE = "policy", "future"
# A scenario in which this is true has the random draws of a single run, or under `replicates` those of its replicate.
COMMON_DRAWS = "common draws"
# The headings of columns that hold remarks for people, in any table that is read.
NOTES = ("description", "notes", "note", "comment", "remarks")
ROW_NAMES = ("scenario", SCENARIO_NAME)
# These need no declaring as labels, unless the model has a variable of that name.
PLAIN_LABELS = (*ROW_NAMES, REPLICATE, COMMON_DRAWS, POLICY, FUTURE, *NOTES)
_LABELLED = re.compile(r"(.+?)[\s_]*\(label\)\s*", re.IGNORECASE | re.DOTALL)


def label_name(heading: object) -> str | None:
    """The `policy` of the heading `policy (label)`. None for a heading that declares no label."""
    found = _LABELLED.fullmatch(str(heading))
    return found[1] if found else None
