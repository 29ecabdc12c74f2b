import jax
import pytest

from jaxacs.flight.controllers.pid import PD
from jaxacs.studies import programs

traced = []


class UsersOwn(PD):
    pass


@jax.jit
def stiffness(law):
    traced.append(law.shortest_path)
    return law.kp * (2 if law.shortest_path else 3)


@pytest.fixture
def in_a_new_run(tmp_path):
    def call(law):
        programs._program.cache_clear()
        stiffness.clear_cache()
        traced.clear()
        return float(programs.call(stiffness, law)), bool(traced)

    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield call
    jax.config.update("jax_compilation_cache_dir", before)


def test_a_program_is_traced_again_only_if_its_structure_changes_or_its_file_is_damaged(in_a_new_run, tmp_path):
    assert in_a_new_run(PD(kp=4, kd=1)) == (8, True)
    assert in_a_new_run(PD(kp=5, kd=1)) == (10, False)
    assert in_a_new_run(PD(kp=5, kd=1, shortest_path=False)) == (15, True)
    for path in (tmp_path / "traced").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert in_a_new_run(PD(kp=5, kd=1)) == (10, True)


def test_a_users_own_model_is_always_traced(in_a_new_run):
    assert [in_a_new_run(UsersOwn(kp=4, kd=1)) for _ in range(2)] == [(8, True)] * 2
