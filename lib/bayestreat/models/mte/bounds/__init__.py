"""What the data allow without the prior, after Manski (1990) and Mogstad, Santos and Torgovitsky
(2018).

`groups` sorts people by their instruments, `means` finds what would be seen if everybody were in
one group, `shapes` adds monotone curves, and `table` gives each effect's bounds and their limits.
"""

from bayestreat.models.mte.bounds.table import bounds

__all__ = ["bounds"]
