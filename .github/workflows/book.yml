name: Book

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The book runs on 3.11. `make wheel` finds 3.12 and tries ArviZ 1.x there.
          python-version: |
            3.12
            3.11
          cache: pip
      - run: .ci/run
        env:
          EVERY_NOTEBOOK: "1"

  quarto:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - uses: quarto-dev/quarto-actions/setup@v2
        with:
          version: 1.10.18
      - run: make setup
      - run: source .venv/bin/activate && quarto render
      - uses: actions/upload-artifact@v4
        with:
          name: book
          path: _book
