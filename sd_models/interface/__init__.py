"""What the author of a model drew for its users: graphs, tables and interface pages, checked and ready for JSON."""

from sd_models.interface.reading import Control, Interface

__all__ = ["Control", "Interface"]
