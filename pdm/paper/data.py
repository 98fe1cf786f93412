"""The authors' recordings and connectivity, read from a folder."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.files.source import as_path, naming, read_bytes
from pdm.files.table import read_columns, read_rates
from pdm.model.cells import checked_cells, theta_and_q
from pdm.model.checks import Floats
from pdm.networks.tuned import effective_correlation, tuned_network
from pdm.paper.published import FREQUENCIES

RATES = "recorded-rates.csv"
CYCLES = {frequency: f"recorded-cycle-{frequency}hz.csv" for frequency in FREQUENCIES}
NETWORKS = {"Network 1": "network-1.npz", "Network 2": "network-2.npz"}


@dataclass(frozen=True, eq=False)
class Architecture:
    """The pyramidal cells of a tuned network, and which granule cells reach each."""

    cells: Any
    connected: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Recording:
    """The response to one stimulus frequency (Hz)."""

    rates: Floats  # of each intact cell
    cycle: dict[str, Floats]  # the population's histogram: phase_rad, intact and blocked


@dataclass(frozen=True, eq=False)
class AuthorsData:
    recordings: dict[int, Recording]
    architectures: dict[str, Architecture]


def read_data(folder: Path) -> AuthorsData:
    """Read and check every file that the figures use."""
    folder, needed = as_path(folder), [RATES, *CYCLES.values(), *NETWORKS.values()]
    if not folder.is_dir():
        raise ValueError(f"there is no data folder {folder}; name the folder that holds {RATES}, or none")
    if missing := [name for name in needed if not (folder / name).is_file()]:
        raise ValueError(f"the data folder {folder} lacks {', '.join(missing)}; add them, or name no folder")
    return AuthorsData(
        {frequency: _recording(folder, frequency) for frequency in FREQUENCIES},
        {name: _architecture(folder / file) for name, file in NETWORKS.items()},
    )


def _recording(folder: Path, frequency: int) -> Recording:
    rates = read_rates(folder / RATES, f"intact_{frequency}hz")
    if rates.size < 2:
        raise ValueError(f"{folder / RATES} has the rate of only one cell; a spread needs 2 or more")
    return Recording(rates, read_columns(folder / CYCLES[frequency], ["phase_rad", "intact", "blocked"]))


def _architecture(path: Path) -> Architecture:
    with naming(path):
        arrays = _arrays(path, ["theta", "q", "connected"])
        checked_cells(tuned_network(FREQUENCIES[0], arrays["connected"]), arrays)
        for frequency in FREQUENCIES:
            effective_correlation(arrays, arrays["connected"], frequency)  # refuses too sparse a network
        theta, q = theta_and_q(arrays)
    return Architecture({"theta": theta, "q": q}, arrays["connected"].astype(bool))


def _arrays(path: Path, names: list[str]) -> dict[str, NDArray[Any]]:
    content = io.BytesIO(read_bytes(path))
    try:
        with np.lib.npyio.NpzFile(content, allow_pickle=False) as archive:
            return {name: archive[name] for name in names}
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise ValueError(f"cannot read {', '.join(names)} ({error}); save them with numpy.savez") from None
