import numpy as np
import pandas as pd
import pytest

from pdm.model.sampling import sample_cells
from pdm.networks.tuned import band_connections
from pdm.paper import data


@pytest.fixture
def data_folder(tmp_path):
    """Invented data, laid out as the authors' is. Its spread at 120 Hz is out of the model's reach."""
    folder = tmp_path / "data"
    folder.mkdir()
    rates = {"intact_5hz": [15, 20, 22, 30], "intact_120hz": [0, 1, 60, 90]}
    pd.DataFrame(rates).to_csv(folder / data.RATES, index=False)
    phase = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    cycle = {"phase_rad": phase, "intact": 20 + 15 * np.cos(phase), "blocked": 20 + 5 * np.cos(phase)}
    for name in data.CYCLES.values():
        pd.DataFrame(cycle).to_csv(folder / name, index=False)
    cells = sample_cells(30, sigma_theta=0.2)
    for name in data.NETWORKS.values():
        np.savez(folder / name, theta=cells["theta"], q=cells["q"], connected=band_connections(cells))
    return folder
