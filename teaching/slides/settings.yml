# Quarto's settings for every deck. The build copies this folder, theme/ and references.bib to a
# project of their own, with this file as its _quarto.yml.
project:
  type: default

lang: en-GB
bibliography: references.bib
link-citations: false

filters:
  - theme/book.lua

format:
  revealjs:
    theme: [default, slides.scss]
    css: theme/book.css # for its mathematics
    embed-resources: true
    html-math-method: mathml
    width: 1280
    height: 720
    margin: 0.1
    footer: Bayesian Treatment Effects
    auto-stretch: false # slides.scss gives a figure the room that is left
    slide-number: c/t
    code-line-numbers: false
    code-copy: false
    pdf-max-pages-per-slide: 1
