"""Studies in real processes: killed, out of space, on several devices, and on two hosts."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.cli import protocol
from cmpsowv_jax.study import StudyError, read_study, run_study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

RUNS = 199
STUDY = (
    f"study g08 --preset cpsowv --set population=10 --max-evals 5000 --runs {RUNS} "
    "--runs-per-device 2 --out"
).split()
PATIENCE = 600


def study_here(folder):
    """What `STUDY` runs, in this process and on its one device."""
    arguments = protocol("g08") | {"max_evals": 5000, "runs": RUNS, "runs_per_device": 2}
    return run_study(out=folder, configs=cm.Config.cpsowv(population=10), **arguments)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    study_here(folder)
    return folder


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """Runs Python code, after which `main` gets the arguments. All share one cache."""
    cache = tmp_path_factory.mktemp("cache")

    @contextlib.contextmanager
    def launched(arguments, devices=2, code="sys.exit(main())", **variables):
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        environment |= {"JAX_COMPILATION_CACHE_DIR": str(cache), "JAX_PLATFORMS": "cpu"}
        environment |= {"JAX_NUM_CPU_DEVICES": str(devices), **variables}
        # A shell's background job would hand down an ignored Ctrl-C.
        start = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)"
        script = f"{start}\nfrom cmpsowv_jax.cli import main\n{code}"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        line = [sys.executable, "-c", script, *map(str, arguments)]
        with subprocess.Popen(line, env=environment, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    return launched


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def blocks(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("unfinished/job*.npz")}


def pause_after_more_blocks(process, folder):
    wanted, deadline = len(blocks(folder)) + 3, time.monotonic() + PATIENCE
    while len(blocks(folder)) < wanted:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.001)
    process.send_signal(signal.SIGSTOP)


@pytest.mark.slow
def test_after_kill_ctrl_c_and_a_full_disk_the_results_are_the_same(launch, undisturbed, tmp_path):
    folder = tmp_path / "study"
    with launch([*STUDY, folder]) as process:
        pause_after_more_blocks(process, folder)
        with pytest.raises(StudyError, match="another study is writing"):
            study_here(folder)
        process.kill()
        assert process.wait(PATIENCE) == -signal.SIGKILL
    first_blocks = blocks(folder)

    with launch([*STUDY, folder]) as process:
        pause_after_more_blocks(process, folder)
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        assert process.communicate(timeout=PATIENCE) == ("", "")
        assert process.returncode == -signal.SIGINT
    assert len(first_blocks) < len(blocks(folder)) < RUNS // 2

    # The system refuses the write part of the way through, as when a disk fills up.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))"
    with launch([*STUDY, folder], code=f"{limit}; sys.exit(main())") as process:
        _, error = process.communicate(timeout=PATIENCE)
        assert error == f"cmpsowv: error: {folder / 'runs.csv'}: File too large\n"
        assert process.returncode == 2
    assert first_blocks.items() <= blocks(folder).items()
    with pytest.raises(StudyError, match="unfinished"):
        read_study(folder)

    study_here(folder)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(undisturbed))
    for name in ("runs.csv", "histories.npz"):
        assert (folder / name).read_bytes() == (undisturbed / name).read_bytes()


ON_EACH_HOST = """
import json, jax, cmpsowv_jax as cm, cmpsowv_problems as problems
from cmpsowv_jax.study import StudyError, run_study

assert main() == 0
problem, config = problems.get("g08"), cm.Config.cpsowv(population=10, max_evals=5000, history=200)
seen = {"devices": jax.device_count()}
seen["x"] = cm.solve_many(0, problem, config, 11, runs_per_device=2).x.tolist()
try:
    cm.solve_many(jax.process_index(), problem, config, 11)
except ValueError as error:
    seen["disagreement"] = str(error)
try:
    run_study({"g08": problem}, sys.argv[-1], config)
except StudyError as error:
    seen["refusal"] = str(error)
print("seen", json.dumps(seen))
"""


@pytest.mark.slow
def test_two_hosts_with_three_devices_give_the_results_of_one(launch, undisturbed, tmp_path):
    address = free_address()

    def host(index, devices):
        joining = ["--coordinator", address, "--processes", 2, "--process-id", index]
        arguments = [*STUDY[:-1], *joining, "--out", tmp_path / f"host{index}"]
        return launch(arguments, devices, ON_EACH_HOST, JAX_COORDINATOR_BIND_ADDRESS=address)

    with host(0, devices=2) as first, host(1, devices=1) as second:
        outputs = [process.communicate(timeout=PATIENCE) for process in (first, second)]
        assert (first.returncode, second.returncode) == (0, 0), outputs

    assert (tmp_path / "host0/runs.csv").read_bytes() == (undisturbed / "runs.csv").read_bytes()
    assert not (tmp_path / "host1").exists()
    assert ["cmpsowv report" in out for out, _ in outputs] == [True, False]
    for out, _ in outputs:
        seen = json.loads(out.split("seen ")[1].splitlines()[0])
        assert seen["devices"] == 3
        expected = [run.x for run in read_study(undisturbed).runs[:10]]
        np.testing.assert_array_equal(seen["x"][:10], expected)
        assert "must be given the same key" in seen["disagreement"]
        assert "holds another study" in seen["refusal"]


def slurm_task(index, tasks, address):
    """What a task on one node finds under `--gpus-per-task=1`, with the coordinator on loopback."""
    job = {"JOB_ID": 1, "STEP_NODELIST": "127.0.0.1", "NTASKS": tasks, "GPUS_PER_TASK": 1}
    task = job | {"PROCID": index, "LOCALID": index}
    return {f"SLURM_{name}": str(value) for name, value in task.items()} | {
        "CUDA_VISIBLE_DEVICES": "0",
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
    }


FROM_PYTHON = f"""
import jax, cmpsowv_jax as cm
from cmpsowv_jax.cli import protocol
from cmpsowv_jax.study import run_study

jax.config.update("jax_enable_x64", True)
jax.distributed.initialize()
arguments = protocol("g08") | dict(max_evals=5000, runs={RUNS}, runs_per_device=2)
run_study(out=sys.argv[-1], configs=cm.Config.cpsowv(population=10), **arguments)
"""
OWN_HANDLER = "import os; signal.signal(signal.SIGTERM, lambda *_: os._exit(99))"
IN_A_THREAD = f"""
import threading
threading.Thread(target=exec, args=({FROM_PYTHON!r}, globals())).start()
signal.pause()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "tasks", "exit_code"),
    [
        pytest.param("sys.exit(main())", 2, -signal.SIGTERM, id="the command"),
        pytest.param(FROM_PYTHON, 2, -signal.SIGTERM, id="run_study"),
        pytest.param(OWN_HANDLER + FROM_PYTHON, 1, 99, id="a handler of the program's"),
        pytest.param(IN_A_THREAD, 1, -signal.SIGTERM, id="in a thread"),
    ],
)
def test_sigterm_ends_a_distributed_study_and_keeps_its_runs(
    launch, undisturbed, tmp_path, code, tasks, exit_code
):
    folder, address = tmp_path / "study", free_address()
    arguments = [*STUDY[:-1], "--distributed", "--out", folder]
    with contextlib.ExitStack() as stack:
        hosts = [
            stack.enter_context(launch(arguments, 1, code, **slurm_task(index, tasks, address)))
            for index in range(tasks)
        ]
        pause_after_more_blocks(hosts[0], folder)
        # All are held first, or one could fail for the loss of another before its own signal.
        for sent in (signal.SIGSTOP, signal.SIGTERM, signal.SIGCONT):
            for host in hosts:
                host.send_signal(sent)
        assert [host.wait(PATIENCE) for host in hosts] == [exit_code] * tasks
    assert 3 <= len(blocks(folder)) < RUNS // 2
    study_here(folder)
    assert (folder / "runs.csv").read_bytes() == (undisturbed / "runs.csv").read_bytes()


@pytest.mark.slow
def test_after_a_study_sigterm_goes_to_jaxs_preemption_service_again(launch, tmp_path):
    code = FROM_PYTHON + "signal.raise_signal(signal.SIGTERM); print('alive')"
    with launch([tmp_path / "study"], 1, code, **slurm_task(0, 1, free_address())) as process:
        out, error = process.communicate(timeout=PATIENCE)
        assert (process.returncode, "alive" in out) == (0, True), error


@pytest.mark.slow
def test_each_slurm_task_is_given_the_one_gpu_that_it_sees(launch, tmp_path):
    code = (
        "assert main() == 0; import jax; print('GPU', jax.config.read('jax_cuda_visible_devices'))"
    )
    arguments, address = [*STUDY, tmp_path / "study", "--distributed"], free_address()
    with (
        launch(arguments, 1, code, **slurm_task(0, 2, address)) as first,
        launch(arguments, 1, code, **slurm_task(1, 2, address)) as second,
    ):
        for out, error in [process.communicate(timeout=PATIENCE) for process in (first, second)]:
            assert "GPU 0" in out.splitlines(), error
