"""Members find each other by name through the system's resolver, which nss_wrapper points at a file."""

from contextlib import ExitStack
from pathlib import Path

from cluster import NAMES, OPERATOR_PASSWORD, running


def test_the_cluster_forms_again_when_every_node_has_a_new_address_behind_its_name(
    binary: Path, tmp_path: Path
) -> None:
    hosts = tmp_path / "hosts"
    hosts.write_text("".join(f"127.0.0.1 {name}.quorate.test\n" for name in NAMES))
    with running(binary, tmp_path, hosts=hosts) as nodes, ExitStack() as stack:
        keys = nodes[0].discover("jwks.json")

        moves = {name: f"127.0.0.{last}" for last, name in enumerate(NAMES, start=2)}
        hosts.write_text("".join(f"{address} {name}.quorate.test\n" for name, address in moves.items()))
        moved = [stack.enter_context(node.restarted(moves[name])) for name, node in zip(NAMES, nodes, strict=True)]

        for node in moved:
            node.wait_until_ready()
            assert node.discover("jwks.json") == keys
            assert node.post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})["session_token"]
        for name, node in zip(NAMES, moved, strict=True):
            assert f"peer_address={moves[name]}:" in node.log.read_text()
