"""The messages that describe a station: its position, antenna and receiver."""

from dataclasses import replace

from tecproc.formats.observations import ObservationHeader
from tecproc.formats.rtcm.frames import Fields, message_number

STATION_MESSAGES = (1005, 1006, 1007, 1008, 1033)
# Signals are named as in RINEX 3.
EMPTY_HEADER = ObservationHeader(version=3.0, from_stream=True)


def described(header: ObservationHeader, frame: bytes) -> ObservationHeader:
    """The header with what one of `STATION_MESSAGES` states. A short message changes nothing."""
    number, fields = message_number(frame), Fields(frame)
    try:
        fields.unsigned(12)  # The station's number.
        if number in (1005, 1006):
            return replace(header, position_ecef_m=_antenna_position_m(fields))
        return _with_equipment(header, number, fields)
    except EOFError:
        return header


def _antenna_position_m(fields: Fields) -> tuple[float, float, float]:
    def after(flag_bits: int) -> float:
        fields.unsigned(flag_bits)
        return fields.signed(38) / 10_000

    return after(10), after(2), after(2)


def _with_equipment(header: ObservationHeader, number: int, fields: Fields) -> ObservationHeader:
    model, _setup = fields.text(), fields.unsigned(8)
    serial = fields.text() if number != 1007 else ""
    # A stream may send all three messages. They must not take turns, if they differ.
    outranked = number != 1033 and header.receiver_type and header.antenna
    if model and not outranked and (serial or not header.antenna.endswith(model)):
        header = replace(header, antenna=f"{serial} {model}".strip())
    if number != 1033:
        return header
    return replace(
        header,
        receiver_type=fields.text() or header.receiver_type,
        receiver_firmware=fields.text() or header.receiver_firmware,
        receiver_number=fields.text() or header.receiver_number,
    )
