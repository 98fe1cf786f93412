"""The model that a command line names: a file or a published network, with any parameters changed."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdm.files.model_file import load_model
from pdm.model.lazy import cached_property
from pdm.model.network import Model, Network
from pdm.model.parameters import with_parameters
from pdm.networks.brunel import brunel_network
from pdm.networks.cuba import cuba_network
from pdm.networks.ell import ell_network
from pdm.networks.microcircuit import microcircuit
from pdm.networks.zerlaut import zerlaut_network

BUILDERS: dict[str, Callable[..., Network]] = {
    "ell": ell_network,
    "brunel": brunel_network,
    "cuba": cuba_network,
    "microcircuit": microcircuit,
    "zerlaut": zerlaut_network,
}


@dataclass(frozen=True)
class ModelSource:
    """A model file, or the name of a published network."""

    origin: Path | str

    @cached_property
    def _stored(self) -> Model:
        return load_model(self.origin)

    def build(self, parameters: Mapping[str, Any]) -> Model:
        """A published network is made afresh from its own arguments, since each sets several values."""
        if isinstance(self.origin, Path):
            return with_parameters(self._stored, parameters) if parameters else self._stored
        builder = BUILDERS[self.origin]
        own = [p.name for p in inspect.signature(builder).parameters.values() if p.default is not p.empty]
        network = builder(**{name: value for name, value in parameters.items() if name in own})
        try:
            return with_parameters(network, {name: x for name, x in parameters.items() if name not in own})
        except ValueError as error:
            if not str(error).startswith("unknown parameter"):
                raise
            raise ValueError(f"{error}. The network {self.origin} also takes {', '.join(own)}") from None
