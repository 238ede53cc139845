// The PDF's design. Names that Quarto's output calls keep Quarto's spelling.

#let accent = rgb("#0b5c8a")
#let in-appendix = state("appendix-state", none)
#let floats = ("quarto-float-fig", "quarto-float-tbl")

#let LONG = 110mm // a taller table of numbers may break across pages, as may any table of words

#let by-chapter(n) = {
  let pattern = if in-appendix.get() == none { "1.1" } else { "A.1" }
  let chapter = counter(heading).get().first()
  if chapter == 0 { str(n) } else { numbering(pattern, chapter, n) }
}
#let equation-numbering(n) = [(#by-chapter(n))]

// Subsections show no number, so a reference to one names the section that holds it.
#let sections(pattern) = (..n) => numbering(pattern, ..n.pos().slice(0, calc.min(2, n.pos().len())))

#let appendices(..options) = {
  in-appendix.update("Appendices")
  counter(heading).update(0)
  set heading(numbering: sections("A.1"))
  show heading.where(level: 1): set heading(supplement: [Appendix])
  options.pos().last()
}

#let part(title) = heading(level: 1, numbering: none, supplement: [Part], title)

#let titled(title, body, ..style) = block(width: 100%, ..style, {
  block(sticky: true, below: 0.8em, strong(title))
  body
})

#let numbered-exercise(title: none, body) = figure(
  kind: "book-exercise", supplement: [Exercise], caption: title, outlined: false, body,
)

#let worked-solution(body) = titled(
  text(luma(70))[Solution], text(0.95em, body),
  stroke: (left: 2pt + luma(160)), inset: (left: 9pt, y: 3pt),
)

#let checked(body) = block(
  width: 100%, above: 1.5em, stroke: (top: 0.4pt + luma(200)), inset: (top: 5pt),
  text(8.5pt, luma(90), body),
)

#let callout(title: none, body: none, ..colours) = titled(
  text(accent, title), body,
  fill: accent.lighten(93%), stroke: (left: 2pt + accent), inset: 9pt,
)

// Shrink the type of something that is too wide for the line, rather than clip it.
#let fitted(it) = layout(space => {
  let size = measure(it)
  let ratio = calc.min(1, space.width / calc.max(size.width, 1pt))
  set text(size: if ratio < 1 { 0.99 * ratio * 1em } else { 1em })
  block(width: 100%, breakable: ratio * size.height > LONG, align(center, it))
})

#let running-head = context {
  let chapters = query(heading.where(level: 1)).filter(h => h.location().page() <= here().page())
  if chapters != () and chapters.last().location().page() < here().page() {
    align(right, text(9pt, luma(90), emph(chapters.last().body)))
  }
}

#let book(title: none, body) = {
  set document(title: title)
  set page(paper: "a4", margin: (x: 23mm, y: 25mm), numbering: "1", header: running-head)
  set text(font: "Libertinus Serif", size: 11pt, lang: "en", region: "gb")
  set par(justify: true, leading: 0.6em, spacing: 1em)
  show link: set text(accent)
  show ref: set text(accent)

  set heading(numbering: sections("1.1"))
  show heading: set block(above: 1.7em, below: 0.9em)
  show heading: set par(justify: false)
  show heading: it => if it.level > 2 { block(it.body) } else { it }
  show heading.where(level: 3): it => { show raw: set text(1.2em, accent); it }
  show heading.where(level: 1): set heading(supplement: [Chapter])
  show heading.where(level: 1): it => {
    pagebreak(weak: true)
    if it.body == [Appendices] or it.supplement == [Part] {
      return page(header: none, align(horizon, text(26pt, accent, it)))
    }
    for kind in (..floats, "book-exercise") { counter(figure.where(kind: kind)).update(0) }
    counter(math.equation).update(0)
    block(inset: (top: 2em), below: 1.6em, text(22pt, accent, it))
  }

  // A line of 100 characters fits, in a solution too.
  show raw.where(block: true): set text(7.2pt)
  show raw.where(block: true): set par(justify: false)
  show raw.where(block: true): set block(width: 100%, inset: 6pt, radius: 2pt, fill: luma(245))
  show raw.where(block: true, lang: none): set block(fill: none, stroke: 0.4pt + luma(200))
  // A short listing stays on one page.
  show raw.where(block: true): it => {
    set block(breakable: it.text.split("\n").len() > 14)
    it
  }
  show math.equation.where(block: true): fitted
  show quote.where(block: true): set block(spacing: 1em)
  show quote.where(block: true): it => block(
    stroke: (left: 2pt + rgb("#d9a441")), inset: (left: 9pt, y: 3pt), text(0.95em, it.body),
  )
  show terms.item: it => {
    block(sticky: true, below: 0.6em, strong(it.term))
    block(inset: (left: 1.5em), above: 0.6em, it.description)
  }

  set table(inset: (x: 0.55em, y: 0.35em), stroke: none)
  set table.cell(breakable: false)
  set table.hline(stroke: 0.4pt)
  show table: set text(9.5pt, number-width: "tabular")
  show table: set par(justify: false)
  show table.cell.where(y: 0): strong
  show table: it => {
    let ruled(body) = block(stroke: (y: 0.7pt), body)
    if it.columns.all(width => width == auto) { return fitted(ruled(it)) }
    // Where cells wrap, lines sit closer than rows do.
    show table.cell: pad.with(y: 0.12em)
    set par(leading: 0.42em)
    ruled(it)
  }

  set image(fit: "contain") // Quarto gives a diagram a height too, to which it would be cropped
  set figure(numbering: by-chapter)
  show figure: set block(breakable: true)
  show figure.where(kind: floats.last()): set figure.caption(position: top)
  show figure.caption: it => block(width: 100%, sticky: it.position == top, align(left, text(9.5pt)[
    *#it.supplement #context it.counter.display(it.numbering).* #it.body
  ]))
  show figure.where(kind: "book-exercise"): it => align(left, titled(
    [Exercise #context it.counter.display(it.numbering) #if it.caption != none [(#it.caption.body)]],
    it.body, above: 1.8em,
  ))
  // A figure stays whole. A table decides for itself, and its caption sticks to it.
  show figure: it => if it.kind not in floats { it } else {
    block(width: 100%, breakable: it.kind == floats.last(), inset: (y: 0.5em), it)
  }
  // Quarto's own rule for a numbered callout takes its own kind of callout apart, and ours differs.
  show figure: it => if not repr(it.kind).contains("quarto-callout") { it } else {
    align(left, titled(text(accent)[#it.supplement #context it.counter.display(it.numbering)], it.body))
  }

  page(numbering: none, align(horizon, text(30pt, accent, strong(title))))
  show outline.entry.where(level: 1): set block(above: 1.1em, sticky: true)
  show outline.entry.where(level: 1): strong
  outline(depth: 2)
  body
}
