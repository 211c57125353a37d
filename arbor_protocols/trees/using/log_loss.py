"""Each row's log loss: minus the logarithm of the probability that the model gives to its label."""

from decimal import Decimal

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import eq, geq
from arbor_protocols.blocks.logistic import LOGISTIC_BITS, logistic
from arbor_protocols.blocks.minmax import ramp
from arbor_protocols.blocks.roots import LOG_BITS, log_code, logarithm
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.gates.convert import select, times
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.settings import SCORE_BITS
from arbor_protocols.trees.using.scores import Scores

LEAST_PROBABILITY = 2.0**-52  # as in scikit-learn, a lower one counts as this
MOST_LOSS = -log_code(Decimal(LEAST_PROBABILITY))


@protocol
async def row_losses(scores: Scores, labels: Bits) -> Shared:
    """Times 2**LOG_BITS, in Z_2**64, from 0 to MOST_LOSS but for the logarithm's error."""
    votes, logits, _ = scores
    if votes is None:
        assert logits is not None
        return await _of_logits(logits, labels)
    if logits is None:
        return await _of_votes(votes, labels)
    by_votes, by_logits = await gather(_of_votes(votes, labels), _of_logits(logits, labels))
    return await select(await eq(votes.sum(0), 0), by_logits, by_votes)


async def _of_votes(votes: Shared, labels: Bits) -> Shared:
    own, bits = (await times(labels, votes)).sum(0), votes.ring.bits - 2
    (of_all, of_own), has_none = await gather(logarithm(stack([votes.sum(0), own]), bits=bits), eq(own, 0))
    return await select(has_none, MOST_LOSS, of_all - of_own)


async def _of_logits(logits: Shared, labels: Bits) -> Shared:
    """ln σ(z) is ln σ(|z|) less max(0, -z), which keeps its digits where σ(z) is tiny. Two classes' σ add up to 1."""
    own, bits = (await times(labels, logits)).sum(0), logits.ring.bits - 1
    shortfall = await ramp(own, bits) - own
    size = (own + (shortfall << 1))[None]
    if len(logits) == 2:
        masses = await logistic(size, fraction=SCORE_BITS, bits=bits)
        logs = log_code(1 << LOGISTIC_BITS) - (await logarithm(masses, bits=LOGISTIC_BITS + 1))[0]
    else:
        masses = await logistic(concatenate([size, logits]), fraction=SCORE_BITS, bits=bits)
        both = stack([masses[1:].sum(0) + 1, masses[0]])
        of_all, of_own = await logarithm(both, bits=LOGISTIC_BITS + len(logits).bit_length())
        logs = of_all - of_own
    loss = logs + (await lift(shortfall, Z64, bits=bits) << LOG_BITS - SCORE_BITS)
    return await select(await geq(loss, MOST_LOSS), MOST_LOSS, loss)
