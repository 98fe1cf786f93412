import numba
import numpy as np
import pytest
from scipy import stats

import pdm
from spiking.kernels import noise
from spiking.kernels.memory_layout import BLOCK, LANES, SPIKE, aligned_zeros
from spiking.network import wiring
from spiking.network.time_scales import clock_for
from spiking.network.topology import Topology
from spiking.run.external_input import ExternalInput
from spiking.run.partition import Partition
from spiking.run.trial import Trial


@numba.njit
def fill(block, deviates):
    for step in range(len(deviates)):
        noise.draw_normals(block, step, block.normal, block.spare)
        for lane in range(LANES):
            deviates[step, lane] = block.normal[lane]


def seeded_block(seed):
    blocks = aligned_zeros(1, BLOCK)
    noise.seed_block(blocks[0], wiring.stream(seed, wiring.NOISE_STREAM))
    return blocks[0]


def draw(seed, steps):
    deviates = np.empty((steps, LANES), np.float32)
    fill(seeded_block(seed), deviates)
    return deviates


@pytest.fixture(scope="module")
def deviates():
    return draw(seed=0, steps=80_000)


def test_deviates_are_box_muller_of_numpys_sfc64():
    block, lane = seeded_block(0), 7
    generator = np.random.SFC64()
    words = np.array([block[word][lane] for word in "abc"] + [block["counter"]], np.uint64)
    generator.state = generator.state | {"state": {"state": words}}
    raw = generator.random_raw(5000)
    uniform = ((raw >> 33) + ((raw & 0xFF) + 0.5) / 2**8) / 2**31
    angle = ((raw.astype(np.uint32).view(np.int32) >> 8) + 0.5) * 2 * np.pi / 2**24
    exact = np.sqrt(-2 * np.log(uniform))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    # Rounding u to 6e-8 moves a radius r by 6e-8 / r, and the least of these is about 0.01.
    np.testing.assert_allclose(draw(0, 10_000)[:, lane], exact.ravel(), atol=1e-5)


def test_deviates_have_mean_0_and_variance_1(deviates):
    assert abs(deviates.mean(dtype=float)) < 4 * np.sqrt(1 / deviates.size)
    assert abs(deviates.var(dtype=float) - 1) < 4 * np.sqrt(2 / deviates.size)


@pytest.mark.parametrize("level", [-4.5, -4, -3, -1, 1, 3, 4, 4.5])
def test_tails_are_normal(deviates, level):
    beyond = np.count_nonzero(deviates > level if level > 0 else deviates < level)
    assert stats.binomtest(beyond, deviates.size, stats.norm.sf(abs(level))).pvalue > 1e-4


def test_the_most_extreme_bits_give_finite_radii():
    assert noise.squared_radius(np.int32(0), np.int32(0)) == pytest.approx(80 * np.log(2))
    assert 0 <= noise.squared_radius(np.int32(2**31 - 1), np.int32(255)) < 1e-6


@pytest.mark.parametrize("power", [1, 2])
def test_cells_and_seeds_are_independent(deviates, power):
    steps = 20_000
    cells = np.hstack([deviates[:steps], draw(seed=1, steps=steps)]) ** power
    z = np.corrcoef(cells.T)[np.triu_indices(2 * LANES, 1)] * np.sqrt(steps)
    assert np.abs(z).max() < stats.norm.isf(1e-4 / z.size)
    assert abs(z.mean()) < 4 / np.sqrt(z.size)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("lag", [1, 2, 3])
def test_steps_are_independent(deviates, lag, power):
    values = deviates[:20_000] ** power
    correlation = np.corrcoef(values[lag:].ravel(), values[:-lag].ravel())[0, 1]
    assert abs(correlation) < 4 / np.sqrt(values.size)


@pytest.mark.parametrize("tau_noise", [0.1, 5, 10, 100])
def test_a_free_membrane_has_the_variance_of_the_papers_convention(tau_noise):
    size, sigma, threshold = 8192, 0.8, 50
    free = pdm.Population(sigma=sigma, tau_noise=tau_noise, threshold=threshold, size=size)
    topology = Topology(pdm.Network({"A": free}))
    clock = clock_for(topology, 1, dt=0.5)
    partition = Partition(Trial(topology, clock, None, seed=0), {"A": range(size)}, recurrent=False)
    partition.advance(ExternalInput(topology, clock, None).during(clock.steps), np.zeros(0, SPIKE), {})
    tolerance = 4 * np.sqrt(2 / size)
    assert partition.blocks["eta"].var() == pytest.approx(0.5, rel=tolerance)
    expected = sigma**2 * tau_noise / (2 * (10 + tau_noise))
    assert (partition.blocks["v"] * threshold).var() == pytest.approx(expected, rel=tolerance)
