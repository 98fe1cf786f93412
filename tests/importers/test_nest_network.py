import subprocess
import sys

import numpy as np
import pytest

import pdm
from pdm import ApproximationWarning, Poisson, Samples, Sinusoid, Synapses

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CELL = {"C_m": 200.0, "tau_m": 20.0, "E_L": -65.0, "V_th": -50.0, "V_reset": -60.0, "t_ref": 2.0}  # 10 nS


def cells_of(nest, count=100, model="iaf_psc_delta", **changes):
    return nest.Create(model, count, CELL | changes)


def feed(nest, cells, model="poisson_generator", synapse=None, **params):
    generator = nest.Create(model, params=params)
    nest.Connect(generator, cells, syn_spec=synapse)
    return generator


def fixed(in_degree, **more):
    return {"rule": "fixed_indegree", "indegree": in_degree, **more}


def bernoulli(p, **more):
    return {"rule": "pairwise_bernoulli", "p": p, **more}


def recurrent(nest, rule, count=400, **synapse):
    cells = cells_of(nest, count)
    nest.Connect(cells, cells, rule, synapse)
    return pdm.from_nest({"E": cells}).connections


def brunel(nest, order=100):
    excitatory, inhibitory = cells_of(nest, 4 * order), cells_of(nest, order)
    cells = excitatory + inhibitory
    feed(nest, cells, rate=9000.0, synapse={"weight": 0.1, "delay": 1.5})
    nest.Connect(excitatory, cells, bernoulli(0.1), {"weight": nest.random.normal(0.1, 0.01)})
    nest.Connect(inhibitory, cells, fixed(order // 10), {"weight": -0.5, "delay": 2.0})
    return {"E": excitatory, "I": inhibitory}


def test_a_network_arrives_in_millivolts_with_its_recorders_passed_over(nest):
    nest.CopyModel("iaf_psc_exp", "mine", CELL | {"tau_syn_ex": 1.0, "tau_syn_in": 3.0, "I_e": 50.0})
    nest.CopyModel("static_synapse_hom_w", "inhibitory", {"weight": -80.0, "delay": 2.0})
    excitatory, inhibitory = nest.Create("mine", 40), nest.Create("mine", 10)
    feed(nest, excitatory, rate=800.0, synapse={"weight": 30.0})
    nest.Connect(excitatory, inhibitory, syn_spec={"synapse_model": "static_synapse_hpc", "weight": 20.0})
    nest.Connect(inhibitory, excitatory, fixed(20), "inhibitory")
    nest.Connect(excitatory, nest.Create("spike_recorder"))
    nest.Connect(nest.Create("voltmeter"), excitatory[:3])
    nest.Connect(excitatory, nest.Create("izhikevich", 2), syn_spec="stdp_synapse")  # which feed nothing

    cell = {"drive": -60, "sigma": 0, "tau_m": 20, "tau_ref": 2, "threshold": -50, "reset": -60}
    assert pdm.from_nest({"E": excitatory, "I": inhibitory}) == pdm.Network(
        {"E": pdm.Population(**cell, size=40), "I": pdm.Population(**cell, size=10), "X": Poisson(800)},
        [
            Synapses("I", "E", 20, -8, tau=3, delay=2, multapses=True),
            Synapses("X", "E", 1, 3, tau=1, delay=1),
            Synapses("E", "I", 40, 2, tau=1, delay=1),
        ],
    )


def test_a_lone_cell_with_one_synapse_is_read(nest):
    cell = cells_of(nest, 1, "iaf_psc_exp_multisynapse", tau_syn=[4.0])
    generator = feed(nest, cell, rate=10.0, synapse={"weight": -5.0, "receptor_type": 1})
    network = pdm.from_nest({"cell": cell, "noise": generator})
    assert network.connections == (Synapses("noise", "cell", 1, -0.5, tau=4, delay=1),)


def test_an_adex_cell_without_slope_or_adaptation_is_the_leaky_one(nest):
    cells = nest.Create("aeif_cond_exp", 2, {"Delta_T": 0.0, "a": 0.0, "b": 0.0})
    population = pdm.from_nest({"E": cells}).populations["E"]
    assert (population.slope, population.peak, population.adaptation) == (0, None, None)


def test_reading_changes_neither_the_kernel_nor_the_spikes_that_follow(nest):
    def spikes(read):
        nest.ResetKernel()
        populations = brunel(nest, 20)
        before = nest.GetKernelStatus()
        if read:
            pdm.from_nest(populations)
        after = nest.GetKernelStatus()
        for key in "network_size", "num_connections", "biological_time", "min_delay", "max_delay", "prepared":
            assert after[key] == before[key]
        nest.Connect(populations["I"], populations["E"], fixed(2), {"weight": -0.3, "delay": 7.0})
        nest.Connect(populations["E"], recorder := nest.Create("spike_recorder"))
        nest.Simulate(200)
        return sorted(zip(recorder.events["times"], recorder.events["senders"], strict=True))

    assert spikes(read=True) == spikes(read=False) != []


@pytest.mark.parametrize("threads", [1, 3])
def test_a_sample_gives_the_network_to_within_sampling_error_on_any_threads(nest, threads):
    nest.local_num_threads = threads
    network = pdm.from_nest(brunel(nest, 300), sample=25_000)
    excitation, inhibition, external = network.connections[:3]
    cells_read = 1200 * 25_000 / nest.num_connections
    assert excitation.in_degree == pytest.approx(120, abs=4 * np.sqrt(108 / cells_read))
    assert excitation.weight == pytest.approx(0.1, abs=4 * 0.01 / np.sqrt(120 * cells_read))
    assert (excitation.wiring, excitation.multapses) == ("random", False)
    assert inhibition == Synapses("I", "E", 30, -0.5, delay=2, multapses=True)
    assert external == Synapses("X", "E", 1, 0.1, delay=1.5)


@pytest.mark.parametrize(
    ("source", "synapse", "message"),
    [
        ("iaf_psc_delta", "static_synapse", "not named, such as node 501"),
        ("dc_generator", "static_synapse", "dc_generator differs between"),
        ("spike_generator", "static_synapse", "spike_generator 501"),
        (None, "stdp_synapse", "stdp_synapse"),
    ],
)
def test_a_sample_misses_no_single_connection_that_must_be_refused(nest, source, synapse, message):
    cells = cells_of(nest, 500)
    nest.Connect(cells, cells, fixed(10))
    sender = nest.Create(source, params={"amplitude": 5.0} if "dc" in source else {}) if source else cells[0]
    nest.Connect(sender, cells[123], syn_spec=synapse)
    with pytest.raises(ValueError, match=message):
        pdm.from_nest({"E": cells}, sample=100)


@pytest.mark.parametrize(
    ("rule", "wiring", "multapses"),
    [
        (fixed(40, allow_multapses=False), "fixed", False),
        (fixed(40), "fixed", True),
        (bernoulli(0.1), "random", False),
        (bernoulli(0.7), "random", False),
        (bernoulli(0.004), "random", False),
        ({"rule": "fixed_total_number", "N": 16_000}, "random", True),
        ({"rule": "fixed_outdegree", "outdegree": 40}, "random", True),
        ({"rule": "all_to_all", "allow_autapses": False}, "fixed", False),
    ],
)
def test_each_connection_rule_gives_its_wiring_and_no_warning(nest, rule, wiring, multapses):
    (synapses,) = recurrent(nest, rule, count=200)
    assert synapses.in_degree == nest.num_connections / 200
    assert (synapses.wiring, synapses.multapses) == (wiring, multapses)


def test_a_fixed_and_a_random_projection_of_one_weight_keep_their_scatter(nest):
    cells = cells_of(nest, 1000)
    nest.Connect(cells, cells, fixed(30))
    nest.Connect(cells, cells, {"rule": "fixed_total_number", "N": 20_000})
    in_degrees = {each.wiring: each.in_degree for each in pdm.from_nest({"E": cells}).connections}
    assert sum(in_degrees.values()) == pytest.approx(50)
    assert in_degrees["random"] == pytest.approx(20, rel=4 * np.sqrt(2 / 1000))


def test_normal_laws_that_nest_cuts_at_zero_are_recovered(nest):
    weight = nest.math.redraw(nest.random.normal(-0.2, 0.2), -np.inf, 0)
    (synapses,) = recurrent(nest, fixed(100), weight=weight, delay=nest.random.uniform(1, 3))
    assert (synapses.weight, synapses.weight_sd) == pytest.approx((-0.2, 0.2), abs=0.008)
    assert (synapses.delay, synapses.delay_sd) == pytest.approx((2, 3**-0.5), abs=0.012)


def test_weights_of_two_signs_or_sizes_and_delays_of_two_sizes_are_kept_apart(nest):
    cells = cells_of(nest, 200)
    kinds = [(30, 0.1, 1), (10, 0.1, 15), (2, 0.5, 1), (20, -0.1, 1)]
    for in_degree, weight, delay in kinds:
        spread = nest.random.normal(weight, 0.1 * abs(weight))
        nest.Connect(cells, cells, fixed(in_degree), {"weight": spread, "delay": float(delay)})
    found = pdm.from_nest({"E": cells}).connections
    assert [(each.in_degree, round(each.weight, 1), each.delay) for each in found] == kinds


@pytest.mark.parametrize("law", ["lognormal", "normal", "exponential"])
def test_a_law_that_is_no_cut_normal_one_keeps_its_mean_and_variance(nest, law):
    from scipy.stats import truncnorm

    found = recurrent(nest, fixed(50), 100, weight=0.1 * getattr(nest.random, law)())
    weights = np.array(nest.GetConnections().get("weight"))
    for power in 1, 2:
        total = 0
        for each in found:
            size, sd = abs(each.weight), each.weight_sd
            moment = truncnorm(-size / sd, np.inf, size, sd).moment(power) if sd else size**power
            total += each.in_degree * np.sign(each.weight) ** power * moment
        assert total == pytest.approx(50 * np.mean(weights**power), rel=1e-6)


def test_many_receptors_are_merged_with_their_charge_and_a_warning(nest):
    taus = np.linspace(0.5, 2, 12)
    cells = cells_of(nest, 200, "iaf_psc_exp_multisynapse", tau_syn=taus.tolist())
    nest.Connect(cells, cells, fixed(40), {"weight": 10.0, "receptor_type": nest.random.uniform_int(12) + 1})
    with pytest.warns(ApproximationWarning, match="many time constants"):
        (synapses,) = pdm.from_nest({"E": cells}).connections
    assert synapses.weight * synapses.tau == pytest.approx(taus.mean(), abs=4 * taus.std() / np.sqrt(8000))


@pytest.mark.parametrize("structure", ["space", "weights in space", "clusters"])
def test_wiring_with_a_structure_gets_a_warning(nest, structure):
    places = nest.spatial.free(nest.random.uniform(-0.5, 0.5), extent=[1, 1], edge_wrap=True)
    cells = nest.Create("iaf_psc_delta", 400, positions=places)
    nearness = nest.spatial_distributions.gaussian(nest.spatial.distance, std=0.2)
    if structure == "space":
        nest.Connect(cells, cells, bernoulli(0.5 * nearness))
    elif structure == "weights in space":
        nest.Connect(cells, cells, bernoulli(0.2), {"weight": 0.5 + nearness})
    else:
        nest.Connect(cells, cells, fixed(20))
        for half in cells[::2], cells[1::2]:
            nest.Connect(half, half, fixed(20))
    with pytest.warns(ApproximationWarning, match="structure"):
        pdm.from_nest({"E": cells})


@pytest.mark.parametrize("what", ["in-degrees", "weights"])
def test_cells_that_differ_by_design_get_a_warning(nest, what):
    cells = cells_of(nest, 200)
    if what == "in-degrees":
        nest.Connect(cells, cells, fixed(20))
        nest.Connect(cells, cells[:100], fixed(20))
    else:
        nest.Connect(cells, cells, fixed(20), {"weight": np.linspace(1, 2, 200)[:, None] * np.ones(20)})
    with pytest.warns(ApproximationWarning, match="differ more than by chance"):
        pdm.from_nest({"E": cells})


def test_generators_that_are_alike_make_one_source_and_others_their_own(nest):
    cells = cells_of(nest)
    nest.Connect(nest.Create("poisson_generator", 100, {"rate": 5.0}), cells, "one_to_one")
    feed(nest, cells, rate=5.0)
    feed(nest, cells, rate=7.0)
    network = pdm.from_nest({"X": cells})
    assert [(network.populations[c.source], c.source, c.in_degree) for c in network.connections] == [
        (Poisson(5), "X2", 2),
        (Poisson(7), "X3", 1),
    ]


def test_a_stimulus_to_some_cells_is_a_fraction_of_a_synapse_with_a_warning(nest):
    cells = cells_of(nest, 400)
    nest.Connect(cells, cells, fixed(10))
    feed(nest, cells[:5], rate=300.0, start=1.0, stop=51.0, origin=10.0)
    with pytest.warns(ApproximationWarning, match="only some of the cells"):
        network = pdm.from_nest({"E": cells}, sample=100)
    assert network.connections[1].in_degree == 5 / 400
    assert network.populations["X"].rate == Samples([11, 61], [300, 0], "hold", before=0)
    assert list(pdm.from_nest({"E": cells}, at=100).populations) == ["E"]


def test_parrots_repeat_the_sum_of_their_generators_after_its_delay(nest):
    cells, parrots = cells_of(nest), nest.Create("parrot_neuron", 200)
    feed(nest, parrots, rate=3.0)
    feed(nest, parrots, rate=99.0, synapse={"receptor_type": 1})
    course = {"rate_times": [10.0, 20.0], "rate_values": [4.0, 1.0]}
    feed(nest, parrots, "inhomogeneous_poisson_generator", {"delay": 2.0}, **course)
    nest.Connect(parrots, cells, fixed(20, allow_multapses=False), {"weight": 0.2, "delay": 1.5})
    network = pdm.from_nest({"E": cells, "thalamus": parrots}, sample=500)
    assert network.populations["thalamus"].rate == Samples([10, 20], [7, 4], "hold", before=3)
    assert network.connections == (Synapses("thalamus", "E", 20, 0.2, delay=3.5),)


@pytest.mark.parametrize("parrot", [True, False])
def test_one_train_for_all_the_cells_gets_a_warning(nest, parrot):
    cells = cells_of(nest)
    if parrot:
        feed(nest, relay := nest.Create("parrot_neuron"), rate=10.0)
        nest.Connect(relay, cells)
    else:
        nest.CopyModel("sinusoidal_poisson_generator", "shared", {"individual_spike_trains": False})
        feed(nest, cells, "shared", rate=10.0)
    with pytest.warns(ApproximationWarning, match="share most"):
        assert pdm.from_nest({"E": cells}).populations["X"] == Poisson(10)


def test_plain_sinusoids_stay_sinusoids(nest):
    cells = cells_of(nest, I_e=20.0)
    feed(nest, cells, "dc_generator", {"weight": 2.0}, amplitude=15.0)
    feed(nest, cells, "ac_generator", offset=10.0, amplitude=40.0, frequency=8.0)
    assert pdm.from_nest({"E": cells}).populations["E"].drive == Sinusoid(-59, 4, 8, rectify=False)
    feed(nest, cells, "sinusoidal_poisson_generator", rate=5.0, amplitude=9.0, frequency=4.0, phase=180.0)
    assert pdm.from_nest({"E": cells}).populations["X"].rate == Sinusoid(5, -9, 4, rectify=True)


@pytest.mark.parametrize(
    "generators",
    [
        {"ac_generator": {"amplitude": 50.0, "offset": 9.0, "frequency": 40.0, "phase": 30.0}},
        {"dc_generator": {"amplitude": 50.0, "start": 5.0, "stop": 30.0, "origin": 3.0}},
        {
            "ac_generator": {"amplitude": 50.0, "frequency": 40.0, "start": 7.0, "stop": 42.0},
            "step_current_generator": {"amplitude_times": [10.0, 20.0], "amplitude_values": [30.0, -20.0]},
        },
    ],
)
def test_the_drive_is_the_current_that_a_cell_in_nest_feels(nest, generators):
    cell = cells_of(nest, 1, V_m=-65.0)
    for model, params in generators.items():
        feed(nest, cell, model, {"weight": -1.5, "delay": 2.0}, **params)
    drive = pdm.from_nest({"E": cell}).populations["E"].drive
    nest.Connect(voltmeter := nest.Create("voltmeter", params={"interval": 0.1}), cell)
    nest.Simulate(60)
    time, voltage = voltmeter.events["times"], voltmeter.events["V_m"]
    felt = (20 * np.diff(voltage) / 0.1 + (voltage[1:] + voltage[:-1]) / 2)[30:]
    within_a_step = np.array([drive(time[30:-1] + 0.05 + shift) for shift in np.linspace(-0.1, 0.1, 9)])
    assert np.ptp(felt) > 5
    assert (within_a_step.min(axis=0) - 0.01 < felt).all()
    assert (felt < within_a_step.max(axis=0) + 0.01).all()


def test_at_holds_the_generators_as_they_are_at_that_time(nest):
    cells = cells_of(nest, model="iaf_psc_exp")
    feed(nest, cells, "step_current_generator", amplitude_times=[10.0, 20.0], amplitude_values=[30.0, 50.0])
    feed(nest, cells, "noise_generator", std=100.0, dt=0.1, start=12.0)
    feed(nest, cells, rate=5.0)
    with pytest.raises(ValueError, match=r"starts or stops.*at="):
        pdm.from_nest({"E": cells})
    early, late = (pdm.from_nest({"E": cells}, at=at).populations["E"] for at in (11, 25))
    assert (early.drive, early.white) == (-62, 0)
    assert (late.drive, late.white) == pytest.approx((-60, 10 * np.sqrt(0.1 / 20)))


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        ("izhikevich", {}, "model izhikevich"),
        ("aeif_psc_delta_clopath", {}, "model aeif_psc_delta_clopath"),
        ("iaf_psc_alpha", {"V_min": -80.0}, "V_min=-80"),
        ("iaf_psc_delta", {"refractory_input": True}, "refractory_input=True"),
        ("iaf_psc_exp", {"delta": 1.0}, "delta=1"),
        ("iaf_psc_exp", {"frozen": [False, True]}, "frozen=True"),
        ("iaf_psc_exp", {"ignore_and_spike": True}, "ignore_and_spike=True"),
        ("iaf_psc_exp", {"I_e": [0.0, 5.0]}, "I_e differs within .* from 0 to 5"),
        ("iaf_cond_exp", {"V_th": [-55.0, -54.0]}, "V_th differs within .* cells="),
        ("iaf_psc_exp_multisynapse", [{"tau_syn": [1.0]}, {"tau_syn": [1.0, 2.0]}], "tau_syn differs"),
        ("poisson_generator", {}, "sources of spikes alone"),
    ],
)
def test_cells_that_cannot_be_stated_are_refused_by_name(nest, model, params, message):
    with pytest.raises(ValueError, match=message):
        pdm.from_nest({"E": nest.Create(model, 2, params)})


@pytest.mark.parametrize(
    ("model", "params", "synapse", "message"),
    [
        ("gamma_sup_generator", {}, None, "gamma_sup_generator 101"),
        ("poisson_generator_ps", {"rate": 5.0, "dead_time": 1.0}, None, "dead_time=1"),
        ("noise_generator", {"std": 5.0, "std_mod": 1.0}, None, "std_mod=1"),
        ("ac_generator", {"amplitude": 5.0, "frequency": 9.0, "start": 5.0}, None, "never ends"),
        ("dc_generator", {"amplitude": 5.0}, {"receptor_type": 1}, "receptor_type 1"),
        ("parrot_neuron", {}, "tsodyks2_synapse", "tsodyks2_synapse"),
        ("parrot_neuron", {}, "bernoulli_synapse", "bernoulli_synapse"),
    ],
)
def test_input_that_cannot_be_stated_is_refused_by_name(nest, model, params, synapse, message):
    cells = cells_of(nest, model="iaf_psc_exp")
    feed(nest, cells, model, synapse, **params)
    with pytest.raises(ValueError, match=message):
        pdm.from_nest({"E": cells})


@pytest.mark.parametrize("source", ["cell", "parrot_neuron", "spike_generator"])
def test_a_parrot_of_anything_but_poisson_generators_is_refused(nest, source):
    cells, parrot = cells_of(nest), nest.Create("parrot_neuron")
    feed(nest, parrot, rate=5.0)
    nest.Connect(cells[0] if source == "cell" else nest.Create(source), parrot)
    pdm.from_nest({"E": cells})
    nest.Connect(parrot, cells)
    with pytest.raises(ValueError, match="parrot 101, which repeats"):
        pdm.from_nest({"E": cells})


def test_cells_with_poisson_rates_of_their_own_are_refused(nest):
    cells = cells_of(nest)
    nest.Connect(nest.Create("poisson_generator", 100, {"rate": np.arange(1.0, 101)}), cells, "one_to_one")
    with pytest.raises(ValueError, match="differ in their Poisson input"):
        pdm.from_nest({"E": cells})


def test_populations_that_are_named_wrongly_are_refused(nest):
    cells, others = cells_of(nest), nest.Create("iaf_psc_exp", 2)
    for populations, message in [
        (cells, "must map names"),
        ({"E": [1, 2]}, "must be a NodeCollection"),
        ({"E": cells, "F": cells[:3]}, 'more than once, in "E" and "F"'),
        ({"E": cells + others}, "mixes the models"),
    ]:
        with pytest.raises(ValueError, match=message):
            pdm.from_nest(populations)


def test_the_readers_load_neither_simulator():
    check = "import sys, pdm; pdm.from_nest, pdm.from_pynn; assert not {'nest', 'pyNN'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
