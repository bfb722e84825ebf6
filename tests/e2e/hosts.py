"""Machines on one network, which are namespaces on a bridge."""

import contextlib
import os
import shutil
import subprocess

import pytest

# From the range that is set aside for documentation. They exist only inside the namespaces.
ADDRESSES = {"head": "192.0.2.1", "a": "192.0.2.2", "b": "192.0.2.3"}


def namespace(host):
    return f"ttq-test-{os.getpid()}-{host}"


def on(host):
    """The words that run a command there."""
    return ["ip", "netns", "exec", namespace(host)]


def ip(host, words):
    subprocess.run(["ip", "-n", namespace(host), *words.split()], check=True)


@contextlib.contextmanager
def network():
    with contextlib.ExitStack() as made:
        for host in ADDRESSES:
            command = ["ip", "netns", "add", namespace(host)]
            if not shutil.which("ip") or subprocess.run(command, capture_output=True).returncode:
                pytest.skip("needs iproute2 and the right to make network namespaces")
            made.callback(subprocess.run, ["ip", "netns", "delete", namespace(host)], check=True)
            if host == "head":
                ip(host, "link add eth0 type bridge")
            else:
                ip("head", f"link add to-{host} type veth peer name eth0 netns {namespace(host)}")
                ip("head", f"link set to-{host} master eth0 up")
            for words in (f"addr add {ADDRESSES[host]}/24 dev eth0", "link set eth0 up", "link set lo up"):
                ip(host, words)
        yield


@contextlib.contextmanager
def cut(host, *others):
    """Packets between them vanish, and neither end is told."""
    pairs = [pair for other in others for pair in ((host, other), (other, host))]
    for source, target in pairs:
        ip(source, f"neigh replace {ADDRESSES[target]} lladdr 02:00:00:00:00:01 dev eth0")
    try:
        yield
    finally:
        for source, target in pairs:
            ip(source, f"neigh delete {ADDRESSES[target]} dev eth0")
