"""All that is known of older formats. Each function turns what an earlier release stored into today's form.

A step is written for one change of one format, and is then left alone. It takes and gives plain data.
"""

from arbor.migrate.jobs import job
from arbor.migrate.models import half, pickled_forest, pickled_half, pickled_revealed, revealed
from arbor.migrate.runs import begun_on_exact_bounds, former_salt, grew_on_sorted_ids, ledgers, upgrade_run
from arbor.migrate.shares import share

__all__ = [
    "begun_on_exact_bounds",
    "former_salt",
    "grew_on_sorted_ids",
    "half",
    "job",
    "ledgers",
    "pickled_forest",
    "pickled_half",
    "pickled_revealed",
    "revealed",
    "share",
    "upgrade_run",
]
