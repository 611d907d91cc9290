"""Taking the folders out of text that is sent to others. A path often holds the name of its author or of a client."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from builder.model import Model

# A path begins a word, which sets it apart from a division, a unit or a web address.
_START = r"""(?<![^\s"'`(\[{<>=,;])"""
# A folder's name may hold spaces, but what follows a file's suffix or ends a clause is no longer part of the path.
_NAME = r"""(?!\s)(?:(?!\.\w+[\s',;)&]|[.,;] )[^\\/\n"<>|:*?]){1,255}"""
# The last name of a path is kept, unless it is a user's.
_USER = r"(?:(?:(?<=[\\/]Users[\\/])|(?<=/home/))[\w.-]+)"
_USUAL_ROOTS = (
    r"(?:file:/*)?[A-Za-z]:(?=[\\/])",
    rf"\\\\{_NAME}",
    r"file:/*(?=/)",
    "~",
    "/(?:home|Users|Volumes|mnt|media|root|private|tmp|var)",
)


class Folders:
    """Those of a model's own files, and the usual ones of any computer: a model may have been made on another."""

    def __init__(self, model: Model) -> None:
        files = [*model.input_files, *filter(None, [model.path])]
        known = [Path.cwd(), Path(os.path.expanduser("~"))]  # noqa: PTH111 - Path.home raises if there is none
        known += [form.parent for file in files for form in (file.absolute(), file.resolve())]
        # The outermost folder will do, because all that lie below a root go with it.
        roots = {str(Path(*folder.parts[:2])) for folder in known if folder.name}
        self._absolute = _below([*_USUAL_ROOTS, *map(re.escape, sorted(roots))])
        self._relative = _below([re.escape(str(model.path.parent))]) if model.path and model.path.parent.name else None

    def removed(self, data: Any) -> Any:
        """JSON's data, with each absolute path cut down to its last name."""
        if isinstance(data, str):
            return self._absolute.sub("", data) if "/" in data or "\\" in data else data
        if isinstance(data, dict):
            return {self.removed(name): self.removed(value) for name, value in data.items()}
        return [self.removed(item) for item in data] if isinstance(data, list | tuple) else data

    def removed_from_warning(self, text: str) -> str:
        """A warning names a file as it was given, perhaps by a relative path. Elsewhere that could be a division."""
        return self.removed(self._relative.sub("", text) if self._relative else text)


def _below(roots: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"{_START}(?:{'|'.join(roots)})[\\/]+(?:{_NAME}[\\/]+)*{_USER}?")
