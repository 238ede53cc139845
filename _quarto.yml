project:
  type: book
  output-dir: _book
  pre-render: make.py pre-render # executes the pages, and fails if a result has moved
  post-render: make.py post-render

engines:
  - path: tools/engine.js

book:
  title: Bayesian Treatment Effects
  output-file: bayesian-treatment-effects
  downloads: [pdf]
  chapters:
    - index.qmd
    - chapters/01-markov-chains.qmd
    - chapters/02-probit.qmd
    - chapters/03-logit.qmd
    - chapters/04-roy-joint.qmd
    - chapters/05-iv-restricted.qmd
    - chapters/06-roy-marginal.qmd
    - chapters/07-panel.qmd
    - chapters/08-gp-mte.qmd
    - chapters/09-mte.qmd
    - chapters/10-your-own-data.qmd
    - chapters/references.qmd
  appendices:
    - chapters/ledger.qmd
    - chapters/errata.qmd
    - chapters/calibration.qmd
    - chapters/reference.qmd
    - chapters/teachers.qmd

lang: en-GB
bibliography: references.bib
number-depth: 2
toc-depth: 2

filters:
  - theme/book.lua

format:
  html:
    theme:
      light: default
      dark: [default, theme/dark.scss]
    respect-user-color-scheme: true
    css: theme/book.css
    include-after-body: [theme/narrow.html, theme/movable.html, theme/access.html]
    html-math-method: mathml
    toc-location: left # which leaves the margin to the tables
    grid:
      sidebar-width: 260px
      body-width: 900px
      margin-width: 0px
  typst:
    citeproc: true
    syntax-highlighting: idiomatic
    include-in-header: theme/book.typ
    template-partials:
      - theme/typst-show.typ
