"""The sample networks in the reference material, each with its expected answers."""

import json

import pytest

from tests.support import SHARED, cli, shared

EXPECTED = SHARED / "networks/expected.json"
NETWORKS = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {"absent": {}}
SHOWN = {
    "verdict": lambda flow: flow["verdict"],
    "receivers": lambda flow: [receiver["pe"] for receiver in flow["receivers"]],
    "pmsi": lambda flow: flow["paths"][0]["pmsi"]["type"],
    "standby": lambda flow: [path["upstream_pe"] for path in flow["paths"] if path["standby"]],
    "related": lambda flow: [[one["vrf"], one["source"], one["group"]] for one in flow["related"]],
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_sample_network_gives_its_expected_answers(name, tmp_path):
    expected, store = NETWORKS[name], ("--db", tmp_path / "network.db")
    assert cli("import", shared(f"networks/{name}.mrt"), *store).exit_code == 0
    result = cli("check", "--json", *store)
    said = [f"{finding['subject']} {finding['message']}" for finding in json.loads(result.stdout)]
    assert result.exit_code in ((0,) if expected["check"] == "clear" else (1, 2)), (said, result.stderr)
    assert "mentions" not in expected or expected["mentions"] in " ".join(said)
    for wanted in expected["flows"]:
        flow = json.loads(cli("flow", *wanted["args"], "--json", *store).stdout)
        shown = {key: SHOWN[key](flow) for key in wanted.keys() - {"args"}}
        assert shown | {"args": wanted["args"]} == wanted, flow["steps"]
