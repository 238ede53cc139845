# For `make chapter`. Under this profile a moved result or a loose reference is only a warning.
project:
  output-dir: _build/draft
