"""The lecture decks: `python -m tools.slides --help`, and docs/slides.md."""
