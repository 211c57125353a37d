"""The metrics of counts and of survival."""

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import decompose
from arbor_protocols.blocks.encode import one_hot, steps_of, weighted_sum
from arbor_protocols.blocks.logistic import EXP_BITS, EXP_POINT, exponential
from arbor_protocols.blocks.minmax import ramp
from arbor_protocols.blocks.sort import sort
from arbor_protocols.core.parts import row_slices
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, constant, stack
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.multiply import dot, multiply
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.losses import Survival
from arbor_protocols.trees.losses.poisson import SCORED_BITS
from arbor_protocols.trees.settings import LABEL_BITS, TIME_BINS, VALUE_BITS
from arbor_protocols.trees.using.trial import Ratio, Trial, total_weight

_CELLS_AN_EXP = 100  # it takes the memory of so many comparisons
_KEY_BITS = TIME_BINS.bit_length()  # a row's key is twice its bin, and 1 more if it has had no event


@protocol
async def deviance(trial: Trial) -> Ratio:
    """Half of Poisson's: the mean of y·ln(y / μ) - y + μ, in the label's codes."""
    narrow, count_bits = trial.scores.ring, LABEL_BITS + SCORED_BITS + 2
    bits = max(EXP_BITS, count_bits + narrow.bits + EXP_POINT - VALUE_BITS) + 1
    ring = Ring(bits + trial.total_bits + 1)

    async def of_rows(rows: slice) -> Shared:
        counts, _, offsets, logs = trial.labels[:, rows]
        fitted = trial.scores[0, rows] + offsets.narrow(narrow)
        means, (counts, gaps) = await gather(
            exponential(fitted, ring, fraction=VALUE_BITS),
            gather(lift(counts, ring, bits=count_bits), lift(logs.narrow(narrow) - fitted, ring, bits=narrow.bits - 1)),
        )
        surprise = await multiply(counts, gaps - (1 << VALUE_BITS), bits=count_bits)
        return (await trial.sums((surprise << EXP_POINT - VALUE_BITS) + means, rows))[None]

    total = (await trial.by_rows(_CELLS_AN_EXP, of_rows)).sum(0)
    total = await ramp(total)  # rounding can take a deviance of 0 below that
    return Ratio(total, await total_weight(trial), EXP_POINT, bits - EXP_POINT)


@protocol
async def concordance(trial: Trial) -> Ratio:
    """Harrell's: of the pairs in which one row has its event first, the share in which it has the higher score.

    A row without an event outlasts the events of its own bin. A tie of scores counts a half, so the rows are sorted by
    their scores twice, with the keys ascending in every tie, and then descending.
    """
    (events, bins), groups, ring = trial.labels, trial.groups, Ring(2 * trial.total_bits + 3)
    weights = constant([1], Z64).broadcast_to((trial.rows,)) if trial.weights is None else trial.weights
    border = trial.weight_bits or 1
    low = border + (0 if groups is None else len(groups).bit_length())
    wide = Ring(trial.scores.ring.bits + _KEY_BITS + low)
    scores, (keys, riders) = await gather(
        lift(trial.scores[0], wide, bits=trial.scores.ring.bits - 1),
        lift(stack([(bins << 1) + 1 - events, weights]), wide, bits=16),
    )
    if groups is not None:
        riders += await weighted_sum(groups, list(range(1, len(groups) + 1)), wide) << border
    rows = ((scores << _KEY_BITS) + stack([keys, 2 * TIME_BINS - 1 - keys]) << low) + riders
    digits = await decompose((await sort(rows.T)).T, bits=low + _KEY_BITS)
    ranked = (await weighted_sum(digits[:border], [1 << place for place in range(border)], ring))[None]
    if groups is not None:
        places = (await one_hot(digits[border:low], len(groups) + 1))[1:]
        ranked = concatenate([ranked, await times(places, ranked)])
        weights = concatenate([weights[None], await times(groups, weights)])
    tops = await _in_order(digits[low:] ^ [[False], [True]], ranked, trial)
    pairs = [await _pairs(trial.labels, own[None], ring) for own in weights.reshape(-1, trial.rows)]
    return Ratio(tops, stack(pairs), point=1)


async def _in_order(keys: Bits, weights: Shared, trial: Trial) -> Shared:
    """The weight of the pairs in which an event comes after a row that outlasts it. `weights`: (sets, orders, rows)."""
    total, before = weights[:, 0, 0].zeros(), weights[..., :1].zeros()
    for rows in row_slices(trial.rows, trial.cells // (8 * TIME_BINS * len(weights))):
        hot, own = await one_hot(keys[..., rows], 2 * TIME_BINS), weights[..., rows]
        outlasting = (await times(steps_of(hot)[::2, None], own)).cumsum(3) + before
        before = outlasting[..., -1:]
        seen = (await times(hot[::2, None], outlasting)).sum(0)
        total += (await dot(own, seen, axis=2, bits=trial.weight_bits + 2)).sum(1)
    return total


async def _pairs(labels: Shared, weights: Shared, ring: Ring) -> Shared:
    events, rows = await lift(await Survival().totals(labels, weights), ring, bits=63)
    return await dot(events, rows[::-1].cumsum(0)[::-1] - events)
