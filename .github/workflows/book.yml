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
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: .ci/run
        env:
          EVERY_NOTEBOOK: "1"

  render:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - name: Fill in the addresses
        run: |
          sed -i "s|# repo-url:|repo-url: $GITHUB_SERVER_URL/$GITHUB_REPOSITORY|" _quarto.yml
          sed -i "s|# site-url:|site-url: https://$GITHUB_REPOSITORY_OWNER.github.io/${GITHUB_REPOSITORY#*/}|" _quarto.yml
      - run: make book FRESH=1 SLIDES=1
      - run: make test-browser
      - uses: actions/upload-pages-artifact@v5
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
        uses: actions/deploy-pages@v5
