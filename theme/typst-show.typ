#show: book.with(title: [$title$])
