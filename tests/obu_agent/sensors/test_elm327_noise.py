import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from obu_agent.profiles import load_profile
from obu_agent.sensors.elm327 import Elm327Dialogue, Elm327Error

SOURCE = load_profile("ford-mach-e").sources[0]
LINES = [b"ELM327 v1.5\r>", b"OK\r>", b"7EC0462484516\r", b"NO DATA\r>", b"CAN ERROR\r", b"?\r", b">"]
lines = st.sampled_from(LINES)
mutated = st.builds(
    lambda line, at, new: line[:at] + new + line[at + 1 :], lines, st.integers(0, 14), st.binary(max_size=3)
)


@given(st.lists(st.none() | lines | mutated | st.binary(max_size=200), max_size=40))
def test_any_output_gives_sound_frames_and_whole_commands_or_a_clear_error(chunks):
    dialogue = Elm327Dialogue(500_000)
    for chunk in [None, *chunks]:
        try:
            frames, command = ([], dialogue.ask(SOURCE)) if chunk is None else dialogue.feed(chunk)
        except Elm327Error:
            return
        assert all(frame.can_id < 1 << 12 and 1 <= len(frame.data) <= 18 for frame in frames)
        assert command in (b"", SOURCE.request_bytes.hex().upper().encode() + b"\r") or command[:2] == b"AT"


def test_an_endless_line_is_not_kept():
    dialogue = Elm327Dialogue(500_000)
    tracemalloc.start()
    for _ in range(200):
        dialogue.feed(b"7" * 4096)
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 100_000
