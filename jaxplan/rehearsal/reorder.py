"""Later orders: today's purchase and a rule for the rest, chosen together for the least money.

The rule orders up to a level. Its log is the projection's need until the next order could arrive,
moved some way towards the need until the horizon ends, plus a margin that follows three signs of
recent use. Adam tunes these through the rehearsal. The tuned rule, a plain one and one order alone
are then each made to meet the target exactly, and the cheapest is taken. So a tuning that fails
costs money, and never the target.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxplan.arrays import divide, positive_part
from jaxplan.rehearsal.projection import Projection
from jaxplan.rehearsal.simulator import Daily, Ordering, Stage
from jaxplan.rehearsal.sizing import Aim, Bracket, Found, Outcome, Prices, outcome_of, search

Parameters = TypeVar("Parameters")

#: Which plan was the cheapest.
ONE_ORDER, TUNED, PLAIN = range(3)
#: Levels this many times the projection's stand for ordering all that the supplier will send.
UNBOUNDED = 100.0
# Among random draws, a smaller saving than this over one order may be luck, and pays no premium.
_LEAST_SAVING = 0.01
# At one price, any stock that every future will use costs the same whenever it is bought. But the
# futures may all be too high. So the tuning takes the last day's price to be this much lower.
_IMPATIENCE = 0.3
# A few wild draws decide a target, so margins are drawn towards one that is the same throughout.
_SHRINKAGE = 0.01
_LEAST_SPREAD, _KNOTS, _BATCH = 0.03, 7, 256


class OrderRule(NamedTuple):
    """How the level of each day follows from the projection.

    Attributes:
        margin: a constant and a weight for each sign, in units of the projection's error.
        foresight: 0 orders for the need until the next order, and 1 for all that is to come.
        scale: of every level. At 0 nothing is ordered.
        by_past: among a few futures, a further margin for each past that they may have had.
    """

    margin: Float[Array, "days terms"]
    foresight: Float[Array, " days"]
    scale: Float[Array, ""]
    by_past: Daily | None


def levels(rule: OrderRule, projection: Projection, pasts: Array | None) -> Daily:
    near, far, signs = projection.logs[:, 0, 0], projection.logs[:, 1, 0], projection.signs[:, :, 0]
    margin = rule.margin[:, :1] + (rule.margin[:, 1:, None] * signs).sum(axis=1)
    if rule.by_past is not None and pasts is not None:
        margin += jnp.take_along_axis(rule.by_past, pasts, axis=1)
    logs = near + rule.foresight[:, None] * (far - near) + _unit(projection)[:, None] * margin
    return rule.scale * jnp.exp(logs) - projection.offset


def used_meanwhile(rule: OrderRule, projection: Projection) -> Daily:
    """The part of the level that is for the days before the order arrives, with the same margin."""
    near, waiting = (jnp.exp(projection.logs[:, need, 0]) - projection.offset for need in (0, 2))
    level = levels(rule._replace(foresight=0 * rule.foresight), projection, None)
    return level * jnp.clip(divide(waiting, near), 0, 1)


def pasts_of(projection: Projection, futures: int) -> Int[Array, "days futures"]:
    """On each day, the first of that many futures whose past is most like each one's."""
    signs = projection.signs[:, :, 0]
    return ((signs[..., None] - signs[:, :, None, :futures]) ** 2).sum(axis=1).argmin(axis=-1)


def _unit(projection: Projection) -> Float[Array, " days"]:
    return projection.spread[:, 0, 0] + _LEAST_SPREAD


class Buying(NamedTuple):
    """The problem of ordering in stages. The levels of `ordering` are the rule's to set.

    Attributes:
        pasts: only where the futures are few, and so are taken one by one.
    """

    aim: Aim
    stage: Stage
    prices: Prices
    ordering: Ordering
    projection: Projection
    pasts: Int[Array, "days futures"] | None

    def by(self, rule: OrderRule) -> Ordering:
        ordering = self.ordering
        on_days = ordering.on_days & (rule.scale > 0)
        if self.pasts is None and not self.stage.durable:
            ordering = ordering._replace(meanwhile=used_meanwhile(rule, self.projection))
        return ordering._replace(level=levels(rule, self.projection, self.pasts), on_days=on_days)

    def outcome(self, purchase: Array, rule: OrderRule, **options: Any) -> Outcome:
        return outcome_of(self.stage, self.aim, self.prices, purchase, self.by(rule), **options)


class Orders(NamedTuple):
    """Today's purchase and the rule.

    Attributes:
        kind: `ONE_ORDER`, `TUNED` or `PLAIN`.
        one_order: the purchase that would meet the target alone, as far as one order can.
    """

    purchase: Array
    rule: OrderRule
    kind: Int[Array, ""]
    one_order: Array


def choose_orders(
    buying: Buying, everyone: Array, practice: Buying, least: Array, path: Bracket
) -> Orders:
    """Today's purchase lies between `least` and that plus the top of the path.

    Args:
        everyone: the probabilities of all futures, on which one order is sized, as it is not tuned.
        practice: the problem on the futures that the rule is tuned on.
    """
    durable, few = buying.stage.durable, buying.pasts is not None
    plain = _plain(practice)
    limited = jnp.isfinite(buying.aim.money)

    def purchase_with(scale: Array) -> Found:
        aim = buying.aim._replace(
            probability=jnp.where(scale > 0, buying.aim.probability, everyone)
        )
        rule = plain._replace(scale=scale)
        tolerance = jnp.where(few | (scale == 0), 1e-7, 1e-2)
        return search(
            lambda more: buying.outcome(least + more, rule),
            aim,
            path,
            durable=durable,
            tolerance=tolerance,
        )

    # With no later order, and with all that could be had, today's is the most and the least.
    ends = lax.map(purchase_with, jnp.array([0, UNBOUNDED]))
    alone = Found._make(each[0] for each in ends)
    high = least + ends.point.max()
    low = least + jnp.where(limited, 0, ends.point[1])

    tuned, purchase = _tune(practice, plain, low, high)
    exact = few or buying.stage.network is None
    rounds = jnp.array([24, 24] if few else [1, 1] if exact else [3, 1])
    scales = Bracket(jnp.array(UNBOUNDED), jnp.ones(()), jnp.ones(()))

    def settle(candidate: tuple) -> tuple[Array, Found]:
        rule, start, rounds = candidate

        def at(purchase: Array) -> Found:
            def tried(scale: Array) -> Outcome:
                return buying.outcome(purchase, rule._replace(scale=scale))

            return search(
                tried, buying.aim, scales, durable=durable, tolerance=1e-7 if few else 1e-3
            )

        return _golden_section(at, low, high, start, rounds, wary=not few)

    rules = jax.tree.map(lambda *each: jnp.stack(each), tuned, plain)
    starts = jnp.stack([purchase, low if few else purchase])
    purchases, found = lax.map(settle, (rules, starts, rounds))

    kind, best = (
        jnp.array(ONE_ORDER),
        alone._replace(
            cost=alone.cost * (1 - jnp.minimum(_premium(buying.prices), _LEAST_SAVING) * (not few))
        ),
    )
    # A budget limits only the mean, so later orders must do better than one, and not just as well.
    best = best._replace(failure=best.failure * (1 - _LEAST_SAVING / 10 * limited))
    for index, name in ((1, PLAIN), (0, TUNED)):
        other = Found._make(each[index] for each in found)
        wins = _better(other, best)
        kind, best = jnp.where(wins, name, kind), _where(wins, other, best)
    rule = _where(kind == TUNED, tuned, plain)
    return Orders(
        purchase=jnp.append(least + alone.point, purchases)[kind],
        rule=rule._replace(scale=jnp.where(kind == ONE_ORDER, 0, best.point)),
        kind=kind,
        one_order=least + alone.point,
    )


def _premium(prices: Prices) -> Array:
    """By what share later orders are dearer than today's."""
    return positive_part(divide(prices.later.mean(), prices.today) - 1)


def _plain(buying: Buying) -> OrderRule:
    """The need until the next order with a margin. Among few futures, the most that can come."""
    projection, days = buying.projection, len(buying.projection.logs)
    rule = OrderRule(jnp.zeros((days, 4)), jnp.zeros(days), jnp.ones(()), None)
    if buying.pasts is None:
        return rule._replace(margin=rule.margin.at[:, 0].set(1))
    errors = projection.errors[:, 0, 0] / _unit(projection)[:, None]
    alike = buying.pasts[:, :, None] == buying.pasts[:, None, :]
    return rule._replace(by_past=jnp.where(alike, errors[:, None, :], -jnp.inf).max(axis=-1))


def _better(one: Found, other: Found) -> Array:
    """The plan that fails less, or else the cheaper. One that is not finite never is."""
    hair = float(jnp.finfo(one.cost.dtype).eps) ** 0.45
    tied = jnp.abs(one.failure - other.failure) <= hair
    better = jnp.where(tied, one.cost < other.cost * (1 - hair), one.failure < other.failure)
    return better & jnp.isfinite(one.cost)


def _where(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


def _golden_section(
    at: Callable[[Array], Found], low: Array, high: Array, start: Array, rounds: Array, wary: bool
) -> tuple[Array, Found]:
    """The best purchase that this many trials find. A wary search stays near its start."""
    if wary:
        high = jnp.minimum(high, start + (high - low) / 2)

    def narrow(round_: Array, state: tuple) -> tuple:
        low, high, point, best = state
        far = jnp.where(high - point > point - low, high, low)
        trial = jnp.where(round_ == 0, point, point + (3 - 5**0.5) / 2 * (far - point))
        found = at(trial)
        wins = (round_ == 0) | _better(found, best)
        kept, dropped = jnp.where(wins, trial, point), jnp.where(wins, point, trial)
        low, high = (
            jnp.where(dropped < kept, dropped, low),
            jnp.where(dropped > kept, dropped, high),
        )
        return low, high, kept, _where(wins, found, best)

    blank = Found._make(jnp.zeros_like(start) for _ in Found._fields)
    return lax.fori_loop(0, rounds, narrow, (low, high, start, blank))[2:]


def descend(
    loss: Callable[[Parameters, Array, Array], tuple[Array, Array]],
    start: Parameters,
    steps: int,
    rate: float = 0.1,
) -> Parameters:
    """Adam on a cost with one constraint, whose multiplier moves with each step.

    Args:
        loss: of the parameters, the multiplier and the step's number. Its second result is by how
            much the constraint is broken, as a share of what it allows.
    """
    import optax  # It is slow to import.

    optimiser = optax.adam(optax.cosine_decay_schedule(rate, steps, 0.01), b2=0.98)

    def step(state: tuple, number: Array) -> tuple[tuple, None]:
        parameters, moments, log_multiplier = state
        slopes, broken = jax.grad(loss, has_aux=True)(parameters, jnp.exp(log_multiplier), number)
        updates, moments = optimiser.update(jax.tree.map(jnp.nan_to_num, slopes), moments)
        pace = 0.15 * (1 - number / steps) + 0.01
        log_multiplier = jnp.clip(log_multiplier + pace * jnp.clip(broken, -1, 1), -12, 12)
        return (optax.apply_updates(parameters, updates), moments, log_multiplier), None

    state = start, optimiser.init(start), jnp.zeros(())
    return lax.scan(step, state, jnp.arange(steps))[0][0]


def _tune(buying: Buying, plain: OrderRule, low: Array, high: Array) -> tuple[OrderRule, Array]:
    """The rule and today's purchase that about meet the aim for the least cost."""
    aim, (days, _, futures) = buying.aim, buying.stage.demand.shape
    few = buying.pasts is not None
    knots = days if few else min(_KNOTS, days)
    at = np.linspace(0, knots - 1, days)
    between = jnp.asarray(np.maximum(1 - np.abs(at[:, None] - np.arange(knots)), 0), float)
    size = min(futures, _BATCH // (4 if len(buying.stage.last_day) > 1 else 1))

    def plan(parameters: tuple) -> tuple[OrderRule, Array]:
        margin, foresight, purchase, by_past = parameters
        foresight = jax.nn.sigmoid(2 * between @ foresight)
        rule = OrderRule(
            between @ margin * jnp.array([[1, 0.3, 0.3, 0.3]]), foresight, jnp.ones(()), by_past
        )
        return rule, low + (high - low) * jax.nn.sigmoid(purchase)

    # Money and unmet demand are measured against what buying a typical need today would cost.
    money = buying.prices.today * jnp.where(high > 0, high, aim.size)

    impatience = 0.005 if few else _IMPATIENCE * jnp.clip(1 - 2 * _premium(buying.prices), 0.15, 1)

    def loss(parameters: tuple, multiplier: Array, step: Array) -> tuple[Array, Array]:
        rule, purchase = plan(parameters)
        batch = (
            buying
            if size == futures
            else _batch(buying, (step * size + jnp.arange(size)) % futures)
        )
        outcome = batch.outcome(purchase, rule, impatience=impatience)
        odds = batch.aim.probability / batch.aim.probability.sum()
        penalty, broken = _shortfall(batch.aim, odds, outcome)
        overspent = divide(odds @ outcome.spend, aim.money) - 1
        broken = jnp.where(jnp.isfinite(aim.money), -5 * overspent, broken)
        cost = (odds @ outcome.cost + multiplier * buying.prices.today * penalty) / money
        bends = parameters[0][:, 0].var() + (parameters[0][:, 1:] ** 2).mean()
        return cost + (0 if few else _SHRINKAGE) * bends, broken

    start = plain.margin[:knots], jnp.full(knots, -1.5), jnp.array(-1.5), plain.by_past
    return plan(descend(loss, start, 1500 if few else 250))


def _shortfall(aim: Aim, odds: Array, outcome: Outcome) -> tuple[Array, Array]:
    """Unmet demand, which has a slope where a count of futures has none, and the breach."""
    missed, broken = outcome.missed.sum(axis=0), []
    if aim.fill_rate is not None:
        allowed = (1 - aim.fill_rate) * (odds @ aim.demand)
        broken.append((odds @ missed) / (allowed + aim.hair) - 1)
    if aim.service_level is not None:
        broken.append(odds @ (missed > aim.hair) / (1 - aim.service_level + 1e-9) - 1)
    return odds @ missed, jnp.stack(broken).max()


def _batch(buying: Buying, futures: Array) -> Buying:
    return among(buying, lambda values: values[..., futures])


def among(buying: Buying, pick: Callable[[Array], Array]) -> Buying:
    """The problem of a stage with no network, on the futures that `pick` takes from a last axis."""

    def picked(tree: Any, *names: str) -> dict:
        return {name: jax.tree.map(pick, getattr(tree, name)) for name in names}

    aim, stage, prices, ordering, projection, pasts = buying
    return Buying(
        aim._replace(**picked(aim, "probability", "demand")),
        dataclasses.replace(stage, **picked(stage, "demand", "inflow")),
        prices,
        ordering._replace(**picked(ordering, "level", "aside", "pace")),
        projection._replace(**picked(projection, "logs", "errors", "signs")),
        jax.tree.map(pick, pasts),
    )
