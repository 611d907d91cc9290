"""What is for a published page's author, and what for its readers, who must see all that bears on the numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable

from builder.errors import Remark
from builder.public_model import Model
from sd_models.interface.entities import Data
from sd_models.reports.wording import for_readers

_MOST_NOTES = 20
# Without these notes, a chart would pass a part off as the whole.
_NOTES_FOR_READERS = ("Only the first ", "This is the first of ")
_OPTION_TO_GIVE = re.compile(r"; [^;]*\(--[a-z-]+\)[^;]*$")


def warnings_for_readers(model: Model, of_run: Iterable[str], *, equations: bool) -> list[str]:
    """Those of reading the file and of the first run. They may quote an equation, so they go with the `equations`."""
    texts = [text for text in (*model.reading_warnings, *of_run) if not isinstance(text, Remark)]
    if texts and not equations:
        return [
            "The numbers may be in doubt. The warnings that say why are left out with the equations; ask the author."
        ]
    return [_OPTION_TO_GIVE.sub("", text) for text in for_readers(texts, model)]


def take_notes(model: Data) -> list[str]:
    """Takes the notes, the gaps and the buttons that do nothing out of a model's description, and gives their words."""
    notes: list[str] = []
    settable = {slider["name"] for slider in model["sliders"]}

    def take_from(holder: Data) -> None:
        notes.extend(holder["notes"])
        holder["notes"] = [note for note in holder["notes"] if note.startswith(_NOTES_FOR_READERS)]

    def kept(item: Data | None) -> Data | None:
        if item is None:
            return None
        match item:
            case {"kind": "gap", "label": label}:
                notes.append(label)
                return None
            case {"kind": "button"} if _does_nothing(item, settable):
                notes.append(f"Not shown: the button '{item['label']}', as the page cannot carry out its actions")
                return None
            case {"kind": "tiles"}:
                notes.append(item["label"])
                item["label"] = "Each tile stands for one value."
            case {"kind": "pad", "displays": displays}:
                for display in displays:
                    take_from(display)
            case {"variants": variants}:
                item["variants"] = {choice: kept(variant) for choice, variant in variants.items()}
        return item

    for display in model["displays"]:
        take_from(display)
    for page in model["pages"]:
        take_from(page)
        page["items"] = list(filter(None, map(kept, page["items"])))
    distinct = [note for note in dict.fromkeys(notes) if not note.startswith(_NOTES_FOR_READERS)]
    if len(distinct) > _MOST_NOTES:
        distinct[_MOST_NOTES:] = [f"and {len(distinct) - _MOST_NOTES:,} more, which sd-models explore shows in place"]
    return distinct


def _does_nothing(button: Data, settable: set[str]) -> bool:
    needed = {name for step in button["steps"] if step["do"] == "set" for name in step["names"]}
    return not (button["steps"] or button["popup"]) or not needed <= settable
