"""What an alliance gains over its members acting alone.

Costs are quadratic, so a region that planned with the alliance's penalties would buy too little,
and pooling would seem to need more stock. With s its share of the population, a region alone has s
times the production and any given stock, and the penalties over s. Then the alliance never costs
more, and costs the same when demand is in the proportions s.
"""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxplan.analysis.frames import total_label
from jaxplan.arrays import as_floats, divide, positive_part
from jaxplan.errors import ComputationError
from jaxplan.pipeline import daily_supply, day_weights, plan_supply
from jaxplan.scenario import Resource, Scenario
from jaxplan.solution import ResourceSolution, within_tolerance


def pooling_table(scenario: Scenario, name: str, pooled: ResourceSolution) -> pd.DataFrame:
    """Stock, cost and shortage by region and in total, under three arrangements.

    In the `alliance`, members share its stock and cost by s. `alone` is each region planning for
    itself. `fixed-shares` is the alliance's own supply, split by s and never moved.
    """
    demand, supply = np.asarray(pooled.demand), np.asarray(pooled.supply)
    size = demand.sum(axis=0) if scenario.population is None else np.asarray(scenario.population)
    share = size / size.sum() if size.any() else np.full(len(size), 1 / len(size))
    *alone, gap = jax.device_get(_alone(scenario.resources[name], pooled.demand, as_floats(share)))
    if not within_tolerance(gap.max()):
        raise ComputationError(
            f"A region's own schedule for {name} is not optimal ({gap.max():.1e})."
        )
    stock, cost = share * float(pooled.initial_stock), share * float(pooled.cost)
    arrangements = {
        "alliance": (stock, cost, np.maximum(demand - pooled.allocated, 0).sum(axis=0)),
        "alone": alone,
        "fixed-shares": (
            stock,
            np.nan * cost,
            np.maximum(demand - np.outer(supply, share), 0).sum(0),
        ),
    }
    regions = [total_label(scenario.regions), *scenario.regions]
    frames = [
        pd.DataFrame(
            {"arrangement": arrangement, "region": regions}
            | {
                column: np.append(np.sum(values), values)
                for column, values in zip(("initial_stock", "cost", "shortage"), row, strict=True)
            }
        )
        for arrangement, row in arrangements.items()
    ]
    return pd.concat(frames, ignore_index=True)


@eqx.filter_jit
def _alone(
    resource: Resource, demand: Float[Array, "days regions"], share: Float[Array, " regions"]
) -> tuple[Array, Array, Array, Array]:
    weights = day_weights(resource, demand.sum(axis=1))

    def one(demand: Array, share: Array) -> tuple[Array, Array, Array, Array]:
        stock, cap = resource.initial_stock, resource.max_initial_stock
        member = dataclasses.replace(
            resource,
            weights=weights,
            production=resource.production * share,
            shortage_cost=divide(resource.shortage_cost, share),
            surplus_cost=divide(resource.surplus_cost, share),
            initial_stock=None if stock is None else stock * share,
            max_initial_stock=None if cap is None else cap * share,
        )
        answer, _, gap = plan_supply(member, demand, None, as_floats(0))
        shortage = positive_part(demand - daily_supply(answer)[0]).sum()
        return answer.initial_stock, answer.cost, shortage, gap

    return jax.vmap(one, in_axes=(1, 0))(demand, share)
