"""Trains ternary neural networks. Each table is a list of flat rows, as `pandas.DataFrame` takes it."""

import os
from pathlib import Path
from typing import Any

from ._command import Error, InputError, Row, Settings, StrPath, call, set_flags

__all__ = ["Client", "Error", "InputError", "Row", "export", "run"]


def _as_flat_rows(results: list[Row]) -> list[Row]:
    for row in results:
        row["warnings"] = "\n".join(row.get("warnings", []))
    return [{"trial": row["trial"], **(row.pop("params") or {}), **row} for row in results]


def run(experiment: StrPath | Settings, out: StrPath, settings: Settings | None = None) -> list[Row]:
    """Runs an experiment on this machine, and returns its results. Each model is `out/TRIAL.ttq`."""
    return _as_flat_rows(call("run", experiment, [f"--out={os.fspath(out)}", *set_flags(settings or {})]))


def export(model: StrPath, path: StrPath, *, dense: bool = False, template: StrPath | None = None) -> Path:
    """Writes a .ttq model as ONNX or safetensors, by the ending of `path`.

    `template` is a file with the original module's weights, whose keys the safetensors file then has.
    """
    keys = [] if template is None else [f"--template={os.fspath(template)}"]
    call("export", model, [f"--output={os.fspath(path)}", *["--dense"] * dense, *keys])
    return Path(path)


class Client:
    """A coordinator. The defaults are TTQ_COORDINATOR and TTQ_CREDENTIALS, as for the command."""

    def __init__(self, coordinator: str | None = None, credentials: StrPath | None = None):
        given = {"coordinator": coordinator, "credentials": credentials}
        self._flags = [f"--{name}={os.fspath(value)}" for name, value in given.items() if value is not None]

    def _call(self, command: str, subject: StrPath | Settings, *flags: str) -> Any:
        return call(command, subject, [*self._flags, *flags])

    def submit(self, experiment: StrPath | Settings, settings: Settings | None = None) -> str:
        """Queues a file or a dict, and returns the experiment's id. `settings` replace its keys."""
        return str(self._call("submit", experiment, *set_flags(settings or {}))["id"])

    def add(self, experiment: str, settings: Settings) -> str:
        """Adds a trial, and returns its id."""
        return str(self._call("add", experiment, *set_flags(settings))["trial"])

    def wait(self, id: str) -> list[Row]:
        """Returns the results of an experiment or a trial once it has ended, however it has."""
        return _as_flat_rows(self._call("wait", id))

    def cancel(self, id: str) -> None:
        self._call("cancel", id)

    def results(self, id: str) -> list[Row]:
        """One row a trial, with a column for each swept key. `warnings` is text, with a line for each."""
        return _as_flat_rows(self._call("results", id))

    def metrics(self, trial: str) -> list[Row]:
        """One row a step."""
        return [{key: row[key] for key in row if key != "layers"} for row in self._call("metrics", trial)]

    def layers(self, trial: str) -> list[Row]:
        """One row for each quantized layer, at each step that reported them."""
        return [{"step": row["step"], **layer} for row in self._call("metrics", trial) for layer in row["layers"]]

    def download(self, trial: str, path: StrPath = ".", *, best: bool = False) -> Path:
        """Writes the latest model, or that of the best evaluation, to a file or into a folder."""
        return Path(self._call("get", trial, f"--output={os.fspath(path)}", *["--best"] * best)["path"])

    def report(self, id: str, path: StrPath) -> Path:
        """Writes the figures as one HTML file."""
        return Path(self._call("report", id, f"--output={os.fspath(path)}")["path"])
