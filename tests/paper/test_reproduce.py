import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from pdm.paper import comparison, plain_figures, published, style, tables
from pdm.paper.data import read_data
from pdm.paper.reproduce import FIGURES, reproduce
from pdm.paper.results import Effort, compute

SLIGHT = Effort(duration=400, tuned_frequencies=(5, 120), tuned_cells=40)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The folder and the files of a run without data."""
    folder = tmp_path_factory.mktemp("paper") / "new" / "folder"
    return folder, reproduce(folder, None, SLIGHT)


def test_the_files_returned_are_all_that_is_written(out):
    folder, paths = out
    assert sorted(paths) == sorted(folder.iterdir())
    for name in FIGURES:
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert matplotlib.image.imread(folder / f"{name}.png").shape[1] == style.WIDTH * style.DPI


def test_the_table_states_disagreements_beside_agreements(out):
    lines = (out[0] / "comparison.md").read_text(encoding="utf-8").splitlines()

    def verdict(subject):
        (line,) = (line for line in lines if line.startswith(f"| {subject}"))
        return line.split("|")[-2].strip()

    assert verdict("5 Hz: mean rate of the granule cells") == "agrees"
    assert verdict("120 Hz: ϱ fitted") == "agrees"
    assert verdict("5 Hz: recorded mean, blocked") == "**disagrees**"
    assert verdict("5 Hz: the spread falls") == verdict("5 Hz: the recordings imply ϱ > 0") == "supported"
    assert verdict("120 Hz: the recordings imply ϱ < 0") == "**not supported**"
    assert verdict("Network 1: the rates are comparable") == "**not supported**"


def test_the_curves_and_the_comparison_hold_the_same_numbers(out):
    curves = pd.read_csv(out[0] / "spread.csv").dropna()
    assert curves["correlation"].tolist() == 2 * list(published.SIMULATED_CORRELATIONS)
    values = pd.read_csv(out[0] / "comparison.csv").query("quantity.str.contains('SD of the rates')")
    assert values[["density", "spiking"]].values == pytest.approx(curves[["density_sd", "spiking_sd"]].values)


def test_spike_noise_raises_the_pyramidal_cells_rate_and_leaves_the_granule_cells(out):
    values = pd.read_csv(out[0] / "comparison.csv").set_index("quantity")
    granule, pyramidal = (
        values.loc[f"120 Hz: mean rate of the {name} cells"] for name in ("granule", "pyramidal")
    )
    assert granule["spike_noise"] == pytest.approx(granule["density"], rel=2e-3)
    assert pyramidal["spike_noise"] > 1.002 * pyramidal["density"]
    assert list(values.columns[:5]) == ["units", "paper", "density", "spiking", "agrees"]


def test_in_the_tuned_networks_the_spread_grows_as_the_effective_correlation_falls(out):
    tuned = pd.read_csv(out[0] / "tuned-networks.csv").set_index(["frequency", "network"])
    low, high = tuned.loc[5], tuned.loc[120]
    assert (high["density_sd"] > low["density_sd"]).all()
    assert (low["effective_correlation"] > 0).all()
    assert (high["effective_correlation"] < 0).all()


def test_data_replaces_the_published_summaries_even_where_no_correlation_fits_it(data_folder):
    results = compute(read_data(data_folder), SLIGHT)
    assert results.responses[5].fit["observed_sd"] == pytest.approx(np.std([15, 20, 22, 30], ddof=1))
    assert results.architectures["Network 1"].connected.shape == (30, 100)
    assert "no ϱ reaches the recorded SD" in tables.comparison_text(results)
    assert "no ϱ reaches the recorded SD" in [
        t.get_text() for t in plain_figures.spread(results).axes[2].texts
    ]

    curves = {line.get_label(): line.get_data() for line in plain_figures.cycles(results).axes[0].lines}
    model, recorded = (
        rate @ np.exp(1j * phase)
        for phase, rate in (curves["density"], curves["recorded, intact (phase aligned)"])
    )
    assert abs(np.angle(model / recorded)) < plain_figures.PHASES[1]


@pytest.mark.parametrize(
    ("units", "ours", "agrees"),
    [("Hz", 1.04, True), ("Hz", 0.94, False), ("1", 0.91, True), ("1", 0.89, False), ("1", np.nan, False)],
)
def test_a_value_agrees_only_within_its_margin(units, ours, agrees):
    assert comparison.Value("anything", units, 1, ours).agrees is agrees


def test_a_recording_is_judged_by_its_own_sampling_error():
    def agrees(ours, cells):
        return comparison.Value("SD", "Hz", 3.82, ours, **comparison.sd_interval(3.82, cells)).agrees

    assert [agrees(4.12, 15), agrees(6.1, 15), agrees(4.12, 10_000)] == [True, False, False]


def test_the_intervals_of_15_cells_cover_the_truth_95_times_in_100():
    samples = np.random.default_rng(0).normal(24, 4, (1000, 15))
    summaries = list(zip(samples.mean(axis=1), samples.std(axis=1, ddof=1), strict=True))
    for truth, intervals in (
        (24, [comparison.mean_interval(mean, sd, 15) for mean, sd in summaries]),
        (4, [comparison.sd_interval(sd, 15) for _, sd in summaries]),
    ):
        coverage = np.mean([each["low"] <= truth <= each["high"] for each in intervals])
        assert coverage == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / len(samples)))


def test_bad_data_is_refused_before_anything_is_made(tmp_path):
    with pytest.raises(ValueError, match=r"lacks recorded-rates\.csv"):
        reproduce(tmp_path / "out", tmp_path)
    assert not (tmp_path / "out").exists()


def test_an_obstacle_to_writing_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "frozen-error.pdf").mkdir()
    with pytest.raises(ValueError, match=r"cannot write .*frozen-error\.pdf"):
        reproduce(tmp_path, None)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_file_cannot_be_the_folder(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(ValueError, match="cannot make the folder"):
        reproduce(tmp_path / "taken", None)
