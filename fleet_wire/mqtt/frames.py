"""The one MQTT packet that a fleet sends by the million: PUBLISH at QoS 0 (MQTT 3.1.1, section 3.3).

paho spends several times longer on one than all the rest of an agent's round takes, so these are
framed here. Every other packet is paho's.
"""

from collections.abc import Callable

OnMessage = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether the broker had retained it."""

MAX_PACKET_BYTES = 8_000_000
_PUBLISH, _RETAINED = 0x30, 0x01


def publish_frame(topic: str, payload: bytes) -> bytes:
    name = topic.encode()
    left, header = 2 + len(name) + len(payload), [_PUBLISH]
    while left > 127:
        header.append(left & 127 | 128)
        left >>= 7
    header += (left, len(name) >> 8, len(name) & 255)
    return bytes(header) + name + payload


class FrameReader:
    """Cuts a byte stream into packets. One that is too large is passed on as empty, and never held."""

    __slots__ = ("_missing", "_on_message", "_on_packet", "_pieces")

    def __init__(self, on_message: OnMessage, on_packet: Callable[[bytes], None]) -> None:
        self._on_message, self._on_packet = on_message, on_packet
        self._pieces: list[bytes] = []
        self._missing = 0

    def feed(self, data: bytes) -> None:
        if self._missing:
            data = self._complete(data)
        at, size, on_message = 0, len(data), self._on_message
        while at < size:
            body, length, shift = at + 1, 0, 0
            while body < size and data[body] > 127 and shift < 21:
                length |= (data[body] & 127) << shift
                body, shift = body + 1, shift + 7
            if body == size:
                self._pieces, self._missing = [data[at:]], 1
                return
            length |= data[body] << shift
            body += 1
            end = body + length
            if length > MAX_PACKET_BYTES:
                on_message("", b"", False)
                self._missing = max(end - size, 0)
            elif end > size:
                self._pieces, self._missing = [data[at:]], end - size
            elif data[at] & ~_RETAINED == _PUBLISH and length >= 2:
                payload = body + 2 + (data[body] << 8 | data[body + 1])
                on_message(
                    data[body + 2 : payload].decode(errors="replace"), data[payload:end], data[at] != _PUBLISH
                )
            else:
                self._on_packet(data[at:end])
            at = end

    def _complete(self, data: bytes) -> bytes:
        """The stream from the start of the unfinished packet, or nothing while that is still unfinished."""
        missing, self._missing = self._missing, max(self._missing - len(data), 0)
        if not self._pieces:
            return data[missing:]
        self._pieces.append(data)
        if self._missing:
            return b""
        whole, self._pieces = b"".join(self._pieces), []
        return whole
