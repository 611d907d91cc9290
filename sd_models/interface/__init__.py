"""What the author of a model drew for its users: graphs, tables and interface pages, checked and ready for JSON."""

from sd_models.interface.reading import Control, Interface
from sd_models.interface.styles import Data

__all__ = ["Control", "Data", "Interface"]
