import jax.numpy as jnp
import numpy as np

from jaxplan.epidemic.model import Compartments, Jump, apply_jump


def test_a_jump_conserves_people_leaves_none_negative_and_keeps_to_its_day():
    rng = np.random.default_rng(0)
    people, factors = rng.lognormal(5, 3, (7, 500)), rng.lognormal(0, 2, (4, 500))
    jump, before = Jump(3, jnp.array(factors)), Compartments(*jnp.array(people))
    after = np.array(apply_jump(jump, jnp.array(3), before))
    np.testing.assert_allclose(after.sum(axis=0), people.sum(axis=0), rtol=1e-12)
    assert after.min() >= 0
    room = after[0] > 0
    assert 0.2 < room.mean() < 0.9
    np.testing.assert_allclose(after[1:5, room], (factors * people[1:5])[:, room], rtol=1e-9)
    np.testing.assert_array_equal(apply_jump(jump, jnp.array(2), before), people)
