import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxplan.epidemic.fusion import in_one_loop


@pytest.mark.parametrize("floats", [np.float32, np.float64])
def test_every_bit_comes_back(floats):
    """Random bits hold numbers of all sizes, subnormal ones and NaNs."""
    random = np.random.default_rng(0)
    edges = np.array([0.0, -0.0, np.inf, -np.inf, np.nan], floats)
    arrays = [np.r_[np.frombuffer(random.bytes(8000), floats), edges] for _ in range(3)]
    found = jax.jit(in_one_loop)(arrays)
    assert [np.asarray(each).tobytes() for each in found] == [each.tobytes() for each in arrays]


def test_derivatives_pass_through():
    def cube(x):
        square, same = in_one_loop((x * x, x))
        return (square * same).sum()

    x = jnp.array([2.0, -3.0])
    np.testing.assert_array_equal(jax.grad(cube)(x), [12, 27])
    np.testing.assert_array_equal(jax.hessian(cube)(x), np.diag([12, -18]))
