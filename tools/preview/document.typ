#import "theme/book.typ": *
#show: book.with(title: [$title$])

$body$
