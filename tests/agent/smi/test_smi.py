"""The declarations against the SMI files, ours and the published ones, as libsmi reads them."""

import os
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from agent.mibs import reference
from agent.mibs.catalogue import SHIPPED, served
from agent.smi.declare import Table, resolve
from schema.settings.serving import DEFAULT_ROOT
from tests.support import REPOSITORY, cli, mib_path, need, shared

SMI = REPOSITORY / "agent/smi"
TAGS = {"Counter32": 0x41, "Counter64": 0x41, "TimeTicks": 0x43, "IpAddress": 0x40}
BASES = {
    "Integer32": 0x02,
    "Enumeration": 0x02,
    "OctetString": 0x04,
    "ObjectIdentifier": 0x06,
    "Unsigned32": 0x42,
}


def libsmi(tool, *arguments):
    need(tool)
    environment = {**os.environ, "SMIPATH": mib_path()}
    return subprocess.run(
        [tool, "-c", "/dev/null", *arguments], env=environment, capture_output=True, text=True
    )


def test_the_shipped_files_and_the_reference_page_are_up_to_date():
    cli("mibs", "fresh")
    assert {p.name: p.read_text() for p in Path("fresh").iterdir()} == {
        p.name: p.read_text() for p in SMI.glob("*.txt")
    }
    assert (REPOSITORY / "docs/mib-objects.md").read_text() == reference.page(), "run `make generate`"


@pytest.mark.process
@pytest.mark.parametrize("module", SHIPPED, ids=lambda module: module.name)
def test_smilint_finds_only_the_drafts_long_names(module):
    result = libsmi("smilint", "-l", "4", "-i", "namelength-32", str(SMI / f"{module.name}.txt"))
    assert result.stdout + result.stderr == ""


@pytest.mark.process
def test_mibs_follows_the_root_oid():
    Path("mvpn-collector.toml").write_text("[snmp]\nroot_oid = '.1.3.6.1.4.1.32473.9'")
    cli("mibs", "moved")
    assert (
        "1.3.6.1.4.1.32473.9.2.1.1\n"
        in libsmi("smidump", "-f", "identifiers", "moved/L2L3-VPN-MCAST-DRAFT-MIB.txt").stdout
    )


def definitions(name):
    tree = ElementTree.fromstring(libsmi("smidump", "-k", "-f", "xml", name).stdout)
    return {node.get("name"): node for node in tree.iter() if node.get("oid") or node.tag == "typedef"}


def tag_of(node, module):
    typedef = node if node.tag == "typedef" else node.find("syntax/typedef")
    parent = node.find("syntax/type") if typedef is None else typedef.find("parent")
    if parent is None or not parent.get("module"):
        return BASES.get(typedef.get("basetype") if parent is None else parent.get("name"), 0x41)
    name = parent.get("name")
    return TAGS.get(name) or tag_of(definitions(parent.get("module"))[name], module)


@pytest.mark.process
@pytest.mark.parametrize("module", served(True), ids=lambda module: module.name)
def test_each_declaration_has_the_oid_syntax_and_index_of_its_mib(module):
    defined = definitions(module.name)

    def dotted(*oid):
        return ".".join(map(str, resolve(oid, DEFAULT_ROOT)))

    for part in module.parts:
        for column in part.columns:
            node = defined[column.name]
            assert node.get("oid") == dotted(*part.entry, column.number), column.name
            if column.fact.read:
                assert tag_of(node, module) == column.fact.syntax.tag, column.name
                named = {int(n.get("number")) for n in node.iter("namednumber")}
                assert not named or named >= set(column.fact.syntax.labels), column.name
        if isinstance(part, Table):
            row = defined[part.name].find("row")
            accessible = {c.get("name") for c in row.iter("column") if c.findtext("access") != "noaccess"}
            assert {column.name for column in part.columns} == accessible
            if (augmented := row.find("linkage/augments")) is not None:
                row = defined[augmented.get("name")]
            assert [one.get("name") for one in row.iter("index")] == [one.name for one in part.index]
    for notification in module.notifications:
        node = defined[notification.name]
        assert node.get("oid") == dotted(*notification.oid)
        assert [one.get("name") for one in node.iter("object")] == list(notification.objects)


@pytest.mark.parametrize("module", SHIPPED[:2], ids=lambda module: module.name)
def test_our_draft_modules_have_the_drafts_objects_at_the_drafts_numbers(module):
    def objects(text):
        pattern = r"(?s)(\w+)\s+(?:OBJECT|NOTIFICATION)-TYPE\s+(?:SYNTAX\s+(\w+)|OBJECTS)"
        pattern += r".*?::=\s*\{\s*(\w+)\s+(\d+)"
        return set(re.findall(pattern, re.sub(r"(?m)^\S.*\[Page \d+\]$|^Internet-Draft.*$", "", text)))

    draft = objects(shared(f"specs/{module.source}.txt").read_text())
    assert objects((SMI / f"{module.name}.txt").read_text()) == draft
    assert len(draft) >= 9


def test_a_search_for_an_objects_name_finds_its_declaration_with_its_number():
    source = "".join(path.read_text() for path in (REPOSITORY / "agent/mibs").rglob("*.py"))
    declared = set(re.findall(r'(\d+),\s+"(\w+)"', source))
    parts = [part for module in served(True) for part in module.parts]
    objects = {
        (str(one.number), one.name) for p in parts for one in (*p.index, *p.hidden, *p.columns) if one.number
    }
    assert objects <= declared and len(objects) > 300
    assert all(f'"{part.name}"' in source for part in parts)
