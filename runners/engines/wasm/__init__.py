"""A program as WebAssembly, which a published page runs."""
