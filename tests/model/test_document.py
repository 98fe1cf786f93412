import json

import pytest

from pdm.model.document import from_document, to_document
from pdm.model.network import Population
from pdm.networks.ell import ell_network

LINK = {"source": "E", "target": "E", "strength": 1, "reversal": 2}


def test_a_document_survives_json():
    assert from_document(json.loads(json.dumps(to_document(ell_network(37))))) == ell_network(37)


def test_a_document_with_no_version_is_of_the_first():
    assert from_document({"population": {"sigma": 2}}) == Population(sigma=2)


@pytest.mark.parametrize(
    ("document", "complaint"),
    [
        ({"format_version": 4, "novelty": 1}, "format_version 4 is newer.*upgrade"),
        ({}, "no populations"),
        ({"populatoins": {}}, "'populatoins'.*did you mean 'populations'"),
        ({"populations": {"E": {"tau_rf": 1}}}, "'tau_rf' in population \"E\"; did you mean 'tau_ref'"),
        ({"populations": {"E": {"tau_ref": -1}}}, 'tau_ref must be 0 or more .ms.; population "E" has -1'),
        ({"populations": {"E": 3}}, 'population "E" must be a table'),
        ({"population": {"drive": {"offset": 1, "amplitude": 1}}}, "lacks frequency"),
        ({"population": {"drive": {"time": [0], "values": [1]}}}, "did you mean 'value'"),
        ({"population": {}, "populations": {"E": {}}}, "lone population"),
        ({"populations": {"E": {}}, "connections": LINK}, "double brackets"),
        ({"populations": {"E": {}}, "connections": [LINK, LINK | {"delay": -1}]}, "connection 2 has -1"),
        ({"populations": {"E": {}}, "connections": [LINK | {"connected": ["012"]}]}, "rows of 0 and 1"),
    ],
)
def test_a_fault_in_a_document_is_named_with_its_place(document, complaint):
    with pytest.raises(ValueError, match=complaint):
        from_document(document)
