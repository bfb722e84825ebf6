"""TLS, tokens and data roots."""

import os
import shutil
import stat
from pathlib import Path

import pytest
from faults import Scene
from product import ttq, ttq_json, until


@pytest.fixture
def secure(processes):
    processes.make_credentials("head.example")
    processes.start_coordinator()
    return processes


def test_each_role_needs_its_own_token_and_none_is_ever_shown(secure, spec, tmp_path):
    secrets = secure.credentials
    tokens = {role: (secrets / role / "token").read_text().strip() for role in ("user", "worker")}
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets.glob("*/*")} == {0o600}

    def refusal(*flags, status=1, **variables):
        return ttq("ls", "--coordinator", secure.address, *flags, status=status, env=variables).stderr

    (secrets / "worker/token").unlink()
    worker = secure.start_worker("a", env={"TTQ_TOKEN": tokens["worker"]})
    secure.submit(spec(train={"steps": 10**7}))
    trainer = Scene.find(secure, "e1-t1", 1, victim=0).rank["pid"]
    assert tokens["worker"] not in Path(f"/proc/{trainer}/environ").read_text()

    ttq("credentials", "--host", "head.example", "--out", tmp_path / "other")
    as_user = ("--credentials", secrets / "user")
    said = [
        (refusal(), "pass --credentials"),
        (refusal("--credentials", tmp_path / "other/user"), "TLS handshake failed"),
        (refusal(*as_user, TTQ_TOKEN=tokens["worker"]), "This is the workers' token"),
        (refusal(*as_user, TTQ_TOKEN=tokens["user"][:-1]), "does not know this token"),
        (refusal(*as_user, status=2, TTQ_TOKEN=tokens["user"] + " x"), "must hold one token"),
        (refusal("--credentials", secrets, status=2), "makes a folder for each role"),
    ]
    for message, expected in said:
        assert expected in message
    secure.start("worker", "--coordinator", secure.address, "--metrics", 0, *as_user).said("(This is the users' token)")
    assert [row["name"] for row in secure.json("workers")] == ["a"]
    assert len(ttq_json("ls", env={"TTQ_COORDINATOR": secure.address, "TTQ_CREDENTIALS": str(secrets / "user")})) == 1

    written = [worker.log, secure.coordinator.log, *(tmp_path / "state").glob("ttq.sqlite*")]
    everything = b"".join(path.read_bytes() for path in written) + str(said).encode()
    assert not any(token[:-1].encode() in everything for token in tokens.values())


def test_a_token_file_may_come_from_any_editor(secure):
    path = secure.credentials / "user/token"
    path.write_bytes(f"{path.read_text().strip()}\r\n".encode("utf-16"))
    assert secure.json("ls") == []


def test_a_certificate_holds_only_for_its_hosts(processes):
    processes.make_credentials("head.example")
    processes.address = "127.0.0.2:0"
    processes.start_coordinator()
    assert "Its certificate is for another name" in processes.ttq("ls", status=1).stderr


def test_nothing_listens_beyond_loopback_unasked_and_bad_credentials_are_named(processes, tmp_path):
    def refusal(*flags, **options):
        return ttq("coordinator", "--state", tmp_path / "state", *flags, status=2, **options).stderr

    assert "ttq credentials" in refusal("--listen", "0.0.0.0:0")
    assert "--insecure" in refusal("--listen", "0", "--metrics", "0.0.0.0:0")
    assert "--insecure" in ttq("worker", "--metrics", "0.0.0.0:0", status=2).stderr
    assert "Tokens need TLS" in refusal("--listen", "0", env={"TTQ_USER_TOKEN": "x" * 20})
    processes.make_credentials("10.1.2.3")
    own = ("--listen", "0", "--credentials", processes.credentials / "coordinator")
    assert "are the same" in refusal(*own, env=dict.fromkeys(("TTQ_USER_TOKEN", "TTQ_WORKER_TOKEN"), "x" * 20))
    ttq("credentials", "--host", "x", "--out", tmp_path / "other")
    shutil.copy(tmp_path / "other/coordinator/tls.key", processes.credentials / "coordinator")
    assert "tls.key is not the key of the certificate" in refusal(*own)
    assert "exists" in ttq("credentials", "--host", "x", "--out", tmp_path / "other", status=2).stderr
    assert "Leave out the port" in ttq("credentials", "--host", "x:1", "--out", tmp_path / "new", status=2).stderr


def test_a_worker_for_another_machine_needs_a_data_root(across_hosts):
    worker = across_hosts.start("worker", "--coordinator", across_hosts.address, prefix=across_hosts.prefix)
    worker.said("(needs --data-root)")


def test_a_link_inside_a_data_set_may_not_lead_out_of_the_roots(cluster, spec, small_data, tmp_path):
    (inside := tmp_path / "root/set").mkdir(parents=True)
    for file in small_data.iterdir():
        os.symlink(file, inside / file.name)
    cluster.start_worker("a", "--data-root", inside.parent)
    cluster.submit(spec(data={"path": "set"}))
    until(lambda: f"add --data-root {small_data}" in cluster.json("show", "e1-t1")["message"])
    cluster.start_worker("b", "--data-root", inside.parent, "--data-root", small_data)
    assert cluster.json("wait", "e1")[0]["restarts"] == 0
