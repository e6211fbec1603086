import pytest
from hypothesis import given
from hypothesis import strategies as st

from datasync_core.errors import InputError
from datasync_core.safety.mode import Mode, load_estops, save_estops

ORDERS = ["started", "stopped", "estopped", "lifted"]
HISTORY = st.lists(st.tuples(st.integers(0, 2), st.sampled_from([*ORDERS, 0, 1, 2])), max_size=25)


def play(history):
    """Three computers that give orders, or hear another; also every mode that any of them held."""
    modes, past = [Mode()] * 3, []
    for who, what in history:
        mode = modes[who]
        modes[who] = getattr(mode, what)() if what in ORDERS else mode.merged(modes[what])
        past.append(modes[who])
    return modes, past


@given(HISTORY)
def test_no_earlier_message_undoes_an_emergency_stop(history):
    _, past = play(history)
    mode = Mode().estopped()  # from a computer that has heard nothing
    for other in past:
        mode = mode.merged(other)
        assert mode.estops and not mode.running
    released = mode.lifted()
    for other in past:
        released = released.merged(other)
        assert not released.estops and not released.running
    assert all(other.merged(released.started()).running for other in [*past, mode])


@given(HISTORY)
def test_computers_that_hear_each_other_agree(history):
    modes, _ = play(history)
    for _ in range(2):
        modes = [mode.merged(modes[0]).merged(modes[1]).merged(modes[2]) for mode in modes]
    assert len(set(modes)) == 1


def test_a_stop_wins_over_a_start_given_at_the_same_time():
    assert not Mode().started().merged(Mode().stopped()).running
    assert not Mode().stopped().merged(Mode().started()).running


def test_emergency_stops_are_stored_and_a_damaged_file_is_not_taken_as_none(tmp_path):
    path, mode = tmp_path / "fleet/estop.json", Mode().estopped().lifted().estopped()
    save_estops(path, mode)
    assert load_estops(path) == Mode(estops=mode.estops, released=mode.released)
    path.write_text("")
    with pytest.raises(InputError, match=r"estop\.json"):
        load_estops(path)


def test_a_release_that_a_late_joiner_remembers_stops_nobody():
    fleet = Mode().started()
    joiner = Mode(released=frozenset({7})).merged(fleet)
    assert joiner.running and fleet.merged(joiner).running
