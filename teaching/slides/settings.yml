# Quarto's settings for every deck. The build copies this folder, KaTeX and references.bib to a
# project of their own, with this file as its _quarto.yml.
project:
  type: default

lang: en-GB
bibliography: references.bib
link-citations: false

filters:
  - notes.lua

format:
  revealjs:
    theme: [default, slides.scss]
    embed-resources: true
    self-contained-math: true
    html-math-method:
      method: katex
      url: katex/
    width: 1280
    height: 720
    margin: 0.1
    auto-stretch: false # slides.scss gives a figure the room that is left
    slide-number: c/t
    code-line-numbers: false
    code-copy: false
    pdf-max-pages-per-slide: 1
