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
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - uses: quarto-dev/quarto-actions/setup@v2
        with:
          version: 1.10.18
      - run: .ci/run
        env:
          EVERY_NOTEBOOK: "1"

  render:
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
      - run: quarto render --profile fresh
      - run: make slides test-browser
      - run: cp -r _build/slides _book/slides
      - uses: actions/upload-pages-artifact@v3
        with:
          path: _book

  # The repository's settings must name GitHub Actions as the source of its Pages.
  publish:
    if: github.event_name == 'push'
    needs: [test, render]
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v4
