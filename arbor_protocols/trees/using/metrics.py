"""How good a shared model is on shared rows. Each metric gives just what is to be opened, for each set of the rows."""

import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import eq
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.blocks.minmax import absolute, maximum, ramp
from arbor_protocols.blocks.roots import LOG_BITS, log_code
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.gates.bit_matrix import bit_matrix, bits_matmul
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.multiply import and_, multiply
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.losses import Loss, loss_of
from arbor_protocols.trees.settings import LABEL_BITS, VALUE_BITS
from arbor_protocols.trees.using import events, ranks
from arbor_protocols.trees.using.decide import probabilities
from arbor_protocols.trees.using.log_loss import MOST_LOSS, row_losses
from arbor_protocols.trees.using.trial import Ratio, Trial, once, predicted, reached, total_weight

RATIO_BITS = 20  # fractional bits of a figure
SHARE_BITS = 32  # of a share of the rows, from which their count follows
ERROR_BITS = 8  # of a mean error in the label's codes. More would only help to solve for labels.
UNDEFINED = -1  # in place of a ratio whose denominator is 0
_BYTES_A_ROW, _BYTES_A_CLASS = 400, 30
_CELLS_A_LOSS = 100  # for each class, the memory of so many comparisons


@protocol
async def accuracy(trial: Trial) -> Ratio:
    hits = (await and_(await predicted(trial), trial.labels)).parity()
    return Ratio((await trial.counts(hits[None]))[0], await total_weight(trial))


@protocol
async def majority(trial: Trial) -> Ratio:
    """The accuracy of always naming the commonest class."""
    sizes = await trial.counts(trial.labels)
    return Ratio(await maximum(sizes), sizes.sum(0))


@protocol
async def confusion(trial: Trial) -> Shared:
    """Entry (i, j) counts the rows of class i that get class j."""
    ring, found = Ring(trial.total_bits + 2), await predicted(trial)
    labels = await bit_matrix(trial.labels.T, ring)
    if trial.weights is None:
        counted = await convert(found, ring)
    else:
        counted = await times(found, await lift(trial.weights, ring, bits=trial.weight_bits + 1))
    tables = [await bits_matmul(labels, counted.T)]
    for group in () if trial.groups is None else trial.groups:
        tables.append(await bits_matmul(labels, (await times(group, counted)).T))
    return stack(tables).transpose(1, 2, 0)


@protocol
async def bands(trial: Trial) -> Shared:
    """Entry (i, j) counts the rows of class j in band i and all above it."""
    above = await reached(trial)
    second = await and_(above, trial.labels[1])
    counts = await trial.counts(concatenate([above ^ second, second]))
    return counts.reshape(2, len(above), -1).transpose(1, 0, 2)


@protocol
async def log_loss(trial: Trial) -> Ratio:
    bits = MOST_LOSS.bit_length() + 1
    losses = await trial.by_rows(
        _CELLS_A_LOSS * len(trial.scores), lambda rows: row_losses(trial.found.rows(rows), trial.labels[..., rows])
    )
    if trial.rarest:
        losses -= await ramp(losses - log_code(trial.rarest), bits)
    total = await trial.sums(await lift(losses, Ring(bits + trial.total_bits + 1), bits=bits))
    total = await ramp(total)  # a logarithm's error can take a loss of 0 below that
    return Ratio(total, await total_weight(trial), LOG_BITS, bits - LOG_BITS)


@protocol
async def brier(trial: Trial) -> Ratio:
    """The mean square of the probability that a row's label does not get."""
    bits = RATIO_BITS + 2
    ring = Ring(2 * bits + trial.total_bits + 2)

    async def of_rows(rows: slice) -> Shared:
        chances = await probabilities(trial.found.rows(rows), loss_of(2), bits)
        chance, label = await gather(lift(chances[1], ring, bits=bits + 2), convert(trial.labels[1][..., rows], ring))
        errors = chance - (label << bits)
        return (await trial.sums(await multiply(errors, errors, bits=bits + 2), rows))[None]

    return Ratio((await trial.by_rows(2 * _CELLS_A_LOSS, of_rows)).sum(0), await total_weight(trial), 2 * bits)


@once
@protocol
async def squared_error(trial: Trial) -> Ratio:
    errors, bits = await _errors(trial, power=2), trial.scores.ring.bits
    total = await trial.sums(await multiply(errors, errors, bits=bits - 1))
    return Ratio(total, await total_weight(trial), 2 * VALUE_BITS, 2 * (bits - VALUE_BITS))


@protocol
async def absolute_error(trial: Trial) -> Ratio:
    errors, bits = await _errors(trial, power=1), trial.scores.ring.bits
    return Ratio(
        await trial.sums(await absolute(errors, bits)), await total_weight(trial), VALUE_BITS, bits - VALUE_BITS
    )


@protocol
async def unexplained(trial: Trial) -> Ratio:
    """1 - R²: the squared error, as a share of that of the labels' mean."""
    error, weight, point, _ = await squared_error(trial)
    ring, wide = Ring(2 * (LABEL_BITS + trial.total_bits) + 4), Ring(error.ring.bits + trial.total_bits)
    labels = await lift(trial.labels[0], ring, bits=LABEL_BITS + 2)
    total, squares = await trial.sums(stack([labels, await multiply(labels, labels, bits=LABEL_BITS + 2)]))
    error, weight = await gather(lift(error, wide), lift(weight, wide, bits=trial.total_bits + 1))
    top, spread, square = await gather(
        multiply(weight, error, bits=trial.total_bits + 1),
        multiply(await lift(weight, ring), squares, bits=trial.total_bits + 1),
        multiply(total, total),
    )
    return Ratio(top, spread - square, point, wide.bits - point)


@protocol
async def importance(trial: Trial) -> Ratio:
    """Each column's share of all the absolute contributions."""
    each = trial.found.contributions
    assert each is not None
    columns, outputs, _ = each.shape
    ring = Ring(each.ring.bits + trial.total_bits + outputs.bit_length())  # all columns together keep one's bound

    async def of_rows(rows: slice) -> Shared:
        sizes = await absolute(each[..., rows])
        return (await trial.sums((await lift(sizes, ring, bits=each.ring.bits - 1)).sum(1), rows))[None]

    sums = (await trial.by_rows(2 * columns * outputs, of_rows)).sum(0)
    return Ratio(sums, sums.sum(0))


async def _errors(trial: Trial, power: int) -> Shared:
    """In a ring that holds the sum of such powers."""
    narrow = trial.scores.ring
    errors = trial.scores[0] - (trial.labels[0].narrow(narrow) << VALUE_BITS)
    return await lift(errors, Ring(power * narrow.bits + trial.total_bits), bits=narrow.bits - 1)


async def divided(ratio: Ratio, bits: int) -> Shared:
    """With so many fractional bits, rounded down; or UNDEFINED where the bottom is 0."""
    shift, digits = bits - ratio.point, ratio.whole_bits + bits
    divisor_bits = ratio.bottom.ring.bits + max(0, -shift)
    ring = Ring(divisor_bits + digits + 2)
    is_zero, (x, y) = await gather(eq(ratio.bottom, 0), gather(lift(ratio.top, ring), lift(ratio.bottom, ring)))
    found = await quotient(x << max(0, shift), y << max(0, -shift), digits=digits, divisor_bits=divisor_bits)
    return await times(~is_zero, found.narrow(Ring(digits + 2)) - UNDEFINED) + UNDEFINED


def _of_two(loss: Loss) -> bool:
    return loss.classes == 2


def _of(target: str) -> Callable[[Loss], bool]:
    return lambda loss: loss.target == target


_of_classes, _of_a_number = _of("class"), _of("number")


class Metric(NamedTuple):
    """The metric is `offset` + `slope` times the root of a `Ratio`, or it is a table of counts."""

    terms: Callable[[Trial], Awaitable[Any]]
    suits: Callable[[Loss], bool]  # the label of this loss
    better: int = 0  # 1 if more of it is better, and -1 if less. Then its top alone ranks models on the same rows.
    bits: int | None = RATIO_BITS  # the fractional ones that are opened; None for counts
    is_table: bool = False
    in_label_units: bool = False
    power: int = 1  # of that root
    offset: int = 0
    slope: int = 1

    def finished(self, root: float, label_scale: int) -> float:
        """A label of 1 has the code 2**label_scale."""
        return self.offset + self.slope * math.ldexp(root, -label_scale * self.in_label_units)


METRICS = {
    "accuracy": Metric(accuracy, _of_classes, 1, SHARE_BITS),
    "majority": Metric(majority, _of_classes, 0, SHARE_BITS),
    "confusion": Metric(confusion, _of_classes, bits=None, is_table=True),
    "auc": Metric(ranks.auc, _of_two, 1),
    "gini": Metric(ranks.auc, _of_two, 1, offset=-1, slope=2),
    "ks": Metric(ranks.ks, _of_two, 1),
    "log_loss": Metric(log_loss, _of_classes, -1),
    "brier": Metric(brier, _of_two, -1),
    "bands": Metric(bands, _of_two, bits=None, is_table=True),
    "rmse": Metric(squared_error, _of_a_number, -1, ERROR_BITS, in_label_units=True, power=2),
    "mae": Metric(absolute_error, _of_a_number, -1, ERROR_BITS, in_label_units=True),
    "r2": Metric(unexplained, _of_a_number, 1, offset=1, slope=-1),
    "deviance": Metric(events.deviance, _of("count"), -1, 2 * ERROR_BITS, in_label_units=True, slope=2),
    "concordance": Metric(events.concordance, _of("survival"), 1),
    "importance": Metric(importance, lambda _: True, is_table=True),
}


def check_suits(name: str, loss: Loss) -> None:
    if name not in METRICS or not METRICS[name].suits(loss):
        raise ValueError(f"{name!r} is no metric for {f'{loss.classes} classes' if loss.classes else 'this label'}.")


def usual_criterion(loss: Loss) -> str:
    """By which the best model is chosen. Accuracy would keep one that never names a rare class."""
    return next(name for name in ("log_loss", "rmse", "deviance", "concordance") if METRICS[name].suits(loss))


def memory_of(names: Sequence[str], rows: int, classes: int) -> int:
    """An estimate of the bytes that these metrics need beyond those of a prediction, which cover the accuracy."""
    return rows * (_BYTES_A_ROW + _BYTES_A_CLASS * classes) if set(names) - {"accuracy", "majority"} else 0


@protocol
async def measure(trial: Trial, names: Sequence[str]) -> list[Shared]:
    """For each of these metrics, the shares to open and hand to `read`. The importance needs the contributions."""

    async def finished(terms: Any, bits: int | None) -> Shared:
        found: Shared = terms if bits is None else await divided(terms, bits)
        return found

    for name in names:
        check_suits(name, trial.events or loss_of(len(trial.labels) if isinstance(trial.labels, Bits) else 0))
    terms = [await METRICS[name].terms(trial) for name in names]
    return list(await gather(*map(finished, terms, (METRICS[name].bits for name in names))))


async def merit(trial: Trial, name: str) -> Shared:
    """More is better, among models on the same rows."""
    metric = METRICS[name]
    top: Shared = (await metric.terms(trial)).top[0]
    return top if metric.better * metric.slope > 0 else -top


def read(name: str, opened: Any, label_scale: int = 0, weight_scale: int | None = None) -> Any:
    """The metric's value for one set, or None if its rows give it none. A weight of 1 has the code 2**weight_scale."""
    metric, codes = METRICS[name], np.asarray(opened)
    if metric.bits is None:
        return (codes if weight_scale is None else np.ldexp(codes.astype(float), -weight_scale)).tolist()
    if (codes == UNDEFINED).any():
        return None
    roots = (math.ldexp(int(code), -metric.bits) ** (1 / metric.power) for code in codes.flat)
    values = [metric.finished(root, label_scale) for root in roots]
    return values if codes.ndim else values[0]
