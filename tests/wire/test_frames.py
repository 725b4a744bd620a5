from hypothesis import given
from hypothesis import strategies as st

from fleet_wire.mqtt.frames import MAX_PACKET_BYTES, FrameReader, publish_frame

PINGRESP = b"\xd0\x00"
# On both sides of the sizes at which the length takes another byte.
payloads = st.sampled_from([0, 1, 100, 124, 125, 126, 16380, 16381, 16382]).map(bytes) | st.binary()
messages = st.tuples(st.text(max_size=5), payloads)


def read(*pieces):
    heard = []
    reader = FrameReader(lambda *message: heard.append(message), heard.append)
    for piece in pieces:
        reader.feed(piece)
    return heard


def test_a_frame_is_laid_out_as_the_standard_says():
    assert publish_frame("a/b", b"hi") == b"\x30\x07\x00\x03a/bhi"
    assert publish_frame("a", bytes(318))[:3] == b"\x30\xc1\x02"
    assert read(b"\x31\x07\x00\x03a/bhi") == [("a/b", b"hi", True)]


@given(st.lists(messages | st.none(), max_size=6), st.data())
def test_a_stream_reads_the_same_however_it_is_cut(sent, data):
    stream = b"".join(PINGRESP if one is None else publish_frame(*one) for one in sent)
    cut = data.draw(st.integers(0, len(stream)))
    expected = [PINGRESP if one is None else (*one, False) for one in sent]
    assert read(stream[:cut], stream[cut:]) == expected
    assert read(*(stream[at : at + 1] for at in range(300)), stream[300:]) == expected


def test_an_oversized_packet_is_skipped_and_the_next_is_read():
    stream = publish_frame("big", bytes(MAX_PACKET_BYTES)) + publish_frame("next", b"1")
    pieces = [stream[at : at + 65536] for at in range(0, len(stream), 65536)]
    assert read(*pieces) == read(stream) == [("", b"", False), ("next", b"1", False)]


@given(st.binary(max_size=200))
def test_noise_yields_no_more_than_it_holds(noise):
    assert sum(len(one[1] if isinstance(one, tuple) else one) for one in read(noise)) <= len(noise)
