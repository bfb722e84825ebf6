"""The binaries, the help, the examples and the docs."""

import json
import re
import subprocess

import jsonschema
import pytest
import yaml
from product import ROOT, TTQ, ttq


def libraries(program):
    return subprocess.check_output(["ldd", program], text=True)


def test_only_the_trainer_links_libtorch_and_it_has_the_gpu_path():
    assert not re.search("torch|cuda", libraries(TTQ))
    trainer = TTQ.with_name("ttq-trainer")
    for library in ("libtorch_cuda", "libnccl", "libcudnn", "libcudart"):
        assert re.search(rf"{library}\S* => \S+site-packages", libraries(trainer))
    assert ".nv_fatbin" in subprocess.check_output(["readelf", "--sections", "--wide", trainer], text=True)


@pytest.mark.quick
def test_every_command_has_an_example_and_is_in_the_manual():
    commands = re.findall(r"^  (\w+) ", ttq("--help").stdout.split("Subcommands:")[1], re.MULTILINE)
    assert len(commands) >= 15
    manual = (ROOT / "docs/reference/commands.md").read_text()
    for command in commands:
        assert f"Example:\n  ttq {command}" in ttq(command, "--help").stdout
        assert f"`ttq {command}" in manual


def test_a_wrong_command_exits_with_2():
    assert "Did you mean results?" in ttq("resuls", status=2).stderr
    assert "--out is required" in ttq("run", "x.yaml", status=2).stderr
    assert "not an address" in ttq("ls", "--coordinator", "localhost", status=2).stderr


def test_a_file_that_is_no_model_is_refused():
    assert "README.md is not a .ttq model" in ttq("inspect", ROOT / "README.md", status=1).stderr


@pytest.mark.quick
def test_the_page_of_keys_is_up_to_date():
    page = "docs/reference/keys.md"
    assert ttq("keys").stdout == (ROOT / page).read_text(), f"Run build/bin/ttq keys > {page}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/**/*.yaml")), ids=lambda path: path.stem)
@pytest.mark.quick
def test_the_examples_are_valid_and_draw_no_warning(path):
    # The files that they start from have to be downloaded.
    built_in = ["--set", "model.onnx=null", "--set", "model.arch=vit-small"] if "  onnx:" in path.read_text() else []
    done = ttq("submit", path, "--dry-run", "--json", "--set", "model.init=null", *built_in)
    assert json.loads(done.stdout)
    assert done.stderr == ""


def test_init_writes_a_valid_sweep_and_never_over_a_file(tmp_path):
    assert "ttq run experiment.yaml" in ttq("init", cwd=tmp_path).stdout
    path = tmp_path / "experiment.yaml"
    done = ttq("submit", path, "--dry-run", "--json")
    assert (len(json.loads(done.stdout)), done.stderr) == (4, "")
    path.write_text("mine")
    assert "exists already" in ttq("init", tmp_path, status=2).stderr
    assert path.read_text() == "mine"


def test_the_schema_takes_the_examples_and_marks_what_ttq_refuses(tmp_path):
    schema = json.loads(ttq("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    for path in ROOT.glob("examples/**/*.yaml"):
        # Unlike editors, PyYAML reads 1e-8 as text.
        jsonschema.validate(yaml.safe_load(re.sub(r"\b(\d+)e-", r"\1.0e-", path.read_text())), schema)
    for status, keys in [
        (0, {"train.lr": None, "search": "asha", "sweep": {"train": {"lr": {"min": 0.01, "max": 1, "log": True}}}}),
        (
            0,
            {
                "data.classes": [1, "b"],
                "data.validation": 0.1,
                "quant": {"layers": [{"match": "layer1.*", "float": True}]},
            },
        ),
        (2, {"quant": {"sparsty": 0.5}}),
        (2, {"quant": {"sparsity": 1}}),
        (2, {"quant.layers": [{"match": "*", "floats": True}]}),
        (2, {"train": {"steps": 1.5}}),
        (2, {"sweep": {"quant.method": ["ttq", "tqq"]}}),
        (2, {"sweep": {"train.lr": {"min": 0.1}}}),
        (2, {"data.base_dir": "/"}),
    ]:
        content = {"model": {"arch": "resnet8"}, "data": {"path": "set"}, **keys}
        (tmp_path / "spec.json").write_text(json.dumps(content))
        ttq("submit", tmp_path / "spec.json", "--dry-run", status=status)
        assert jsonschema.Draft7Validator(schema).is_valid(content) == (status == 0), keys


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("res", ["results", "resume"]),
        ("results e1 --c", ["--coordinator", "--credentials", "--csv"]),
        ("run --set quant.sp", ["quant.sparsity="]),
        ("run exp", []),
    ],
)
def test_bash_completes_commands_flags_and_keys(line, offered):
    asking = f'COMP_WORDS=(ttq {line}) COMP_CWORD={len(line.split())}; _ttq; echo "${{COMPREPLY[@]}}"'
    script = ttq("completion", "bash").stdout + asking
    assert subprocess.check_output(["bash", "-c", script], text=True).split() == offered
