"""What an opened model gives away, beyond what it shows."""

from arbor.model.traits import Traits
from arbor.model.tree import Ensemble

_RISK = (
    "Whoever knows the bootstrap (the dealer, or anyone with its seed) can solve the forest's counts for the label of "
    "every row. Keep the revealed model from them, or train again with --sampling halves, whose rows nobody knows."
)


def bootstrap_warning(traits: Traits, model: Ensemble) -> str | None:
    """Each root is one linear equation in the rows' labels, with the tree's sample as its coefficients."""
    if traits.bootstrapped:
        return f"this model's training drew a bootstrap of the rows. {_RISK}"
    # Only a sample of the rows makes one root differ from another, and the first release drew no other kind.
    if traits.bootstrapped is None and len({tree.counts for tree in model.trees}) > 1:
        return f"these halves do not say how the rows were sampled, but the trees show a bootstrap. {_RISK}"
    return None
