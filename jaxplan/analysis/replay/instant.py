"""The policies where transport takes no time: each splits the supply that the plan gives a day."""

from typing import Any

import numpy as np

from jaxplan.allocation.shipments import net_receipts
from jaxplan.analysis.own_stock import Grid, holdings
from jaxplan.analysis.replay.policies import POLICIES, Outcome, Spell, in_proportion, used_first
from jaxplan.analysis.shipments import instant_moves
from jaxplan.study.study import Study


class InstantSharing:
    """One resource through a replay.

    Attributes:
        left: the keys that tell the next origin's plan what is left.
    """

    def __init__(self, study: Study, name: str, first: Spell) -> None:
        self._study, self._name, self._own = study, name, holdings(study, name)
        self._kept = self._own.regions - self._own.lendable
        solution = first.solution
        # All that has been bought and produced by each day.
        self._added = float(solution.purchase) + np.cumsum(solution.production)[first.days.start :]
        self._spells: list[dict[str, Grid]] = []
        self.left: dict[str, Any] = {}

    def follow(self, spell: Spell) -> None:
        durable = self._study.spec.resources[self._name].kind == "durable"
        self.left = {"initial_stock": spell.solution.stock[spell.days][-1]}
        self._spells.append(self._hold(spell) if durable else self._hand_out(spell))

    def outcomes(self) -> dict[str, Outcome]:
        outcomes = {}
        for policy in POLICIES:
            allocated = np.concatenate([spell[policy] for spell in self._spells])
            moves = instant_moves(self._study, self._name, allocated, self._added[: len(allocated)])
            outcomes[policy] = Outcome(allocated, moves.units.sum())
        return outcomes

    def _hold(self, spell: Spell) -> dict[str, Grid]:
        """A region keeps what it may not lend of a durable, and what it is expected to use."""
        own, solution, days = self._own, spell.solution, spell.days
        supply, planned = np.asarray(solution.supply[days]), np.asarray(solution.allocated[days])

        def floors(demand: Any) -> Grid:
            return np.maximum(self._kept, np.minimum(own.regions, demand))

        if own.regions.any():  # Idle units stay at home until they are asked for.
            at_centre, wanted = supply - own.regions.sum(), planned - own.regions
            planned = own.regions + net_receipts(wanted, own.lendable, at_centre)
        expected, need = floors(solution.demand[days]), np.nan_to_num(spell.need)
        held = {p: in_proportion(g, supply, expected) for p, g in spell.guides(days).items()}
        return held | {"plan": planned, "hindsight": in_proportion(need, supply, floors(need))}

    def _hand_out(self, spell: Spell) -> dict[str, Grid]:
        """A region draws on its own single-use stock as it really needs to. The rest is split."""
        solution, days, kept = spell.solution, spell.days, self._kept
        expected = used_first(kept, np.asarray(solution.demand[days]))
        used = used_first(kept, spell.used)
        released = np.maximum(solution.supply[days] - expected.sum(axis=1), 0)

        guides = spell.guides(days) | {"hindsight": np.nan_to_num(spell.need)}
        for policy in ("equal-fill", "pro-rata", "hindsight") if kept.any() else ():
            own = used if policy == "hindsight" else used_first(kept, guides[policy])
            beyond = np.maximum(guides[policy] - own, 0)
            guides[policy] = np.where(beyond.any(axis=1, keepdims=True), beyond, guides[policy])
        shares = {p: in_proportion(g, released, np.zeros(g.shape)) for p, g in guides.items()}
        shares["plan"] = np.maximum(solution.allocated[days] - expected, 0)

        if self._own.regions.any():
            pooled = max(self.left["initial_stock"] - (kept - expected.sum(axis=0)).sum(), 0)
            self._kept = np.maximum(kept - used.sum(axis=0), 0)
            self.left = {"initial_stock": pooled + self._kept.sum(), "lendable": 0.0}
            self.left["on_hand"] = np.append(self._kept, pooled)
        return {policy: used + share for policy, share in shares.items()}
