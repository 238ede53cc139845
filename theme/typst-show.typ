#let exercise = numbered-exercise // Quarto's own sets the whole exercise in italics
#show: book.with(title: [$title$])
