import threading
import time
from itertools import pairwise
from queue import SimpleQueue

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from hypothesis import given, settings
from hypothesis import strategies as st

from tecproc.core.errors import UsageError
from tecproc.live.network import Received
from tecproc.live.orbits import LiveOrbits
from tecproc.live.streams import ordering, receiver
from tecproc.live.streams.address import parse_addresses
from tecproc.live.streams.connection import StreamError, receive
from tecproc.live.streams.dating import Dating, gps_now
from tests.live.casters import MOUNT, PASSWORD, USER, caster, scripted, wait_until
from tests.sources.remote.test_tls import LOOPBACK, certify

DATA = bytes(range(256)) * 40


def address(text):
    return parse_addresses([text])[0]


def first_bytes(server, url):
    found = SimpleQueue()

    def listen():
        data = b""
        for more in receive(address(url)):
            if DATA in (data := data + more):
                return found.put(data)
        return None

    threading.Thread(target=listen, daemon=True).start()
    wait_until(lambda: server.send(DATA) or found.qsize(), 20)
    return found.get()


@pytest.mark.parametrize(
    ("text", "station", "shown"),
    [
        ("ntrip://h:2101/BRUX00BEL0", "BRUX", "ntrip://h:2101/BRUX00BEL0"),
        (" NTRIP://me:a@b/c#d@H/delf/ ", "DELF", "ntrip://h:2101/delf"),
        ("ntrips://h/VRS_1#ab12", "AB12", "ntrips://h:443/VRS_1"),
        ("tcp://[::1]:28001", "8001", "tcp://[::1]:28001"),
    ],
)
def test_an_address_names_its_station_and_shows_no_login(text, station, shown):
    assert (address(text).station, str(address(text))) == (station, shown)
    assert "a@b" not in repr(address(text))


@pytest.mark.parametrize(
    "text",
    [
        "h:2101/A",
        "http://h/A",
        "ntrip://h",
        "tcp://h",
        "ntrip://h:x/A",
        "ntrip://h/A B",
        "ntrip://",
    ],
)
def test_a_malformed_address_is_refused(text):
    with pytest.raises(UsageError, match="not of the form"):
        address(text)


def test_two_streams_of_one_station_are_refused():
    with pytest.raises(UsageError, match=r"both be station VRS0.*#ABCD"):
        parse_addresses(["ntrip://h/VRS_01", "ntrip://h/VRS_02"])


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text(max_size=12), st.text(max_size=12))
def test_no_text_gives_away_a_password_or_breaks_a_request(middle, end):
    try:
        found = address(f"ntrip://me:secret{middle}@h:1/A{end.replace('@', '')}")
    except UsageError as error:
        assert "secret" not in str(error)
    else:
        assert "secret" not in f"{found} {found!r}"
        assert found.mount.isprintable() and " " not in found.mount


def test_a_login_may_stand_in_netrc(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine h login me password mine\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    assert address("ntrip://h/A").login == ("me", "mine")
    assert address("ntrip://other/A").login is None


@pytest.mark.parametrize("version", [None, "1.0", "2.0"])
def test_a_real_caster_delivers_its_bytes(version):
    with caster(version) as server:
        assert first_bytes(server, server.url).lstrip(b"\r\n").startswith(DATA)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_a_real_caster_s_refusals_are_named(version):
    with caster(version) as server:
        with pytest.raises(StreamError, match="login"):
            next(receive(address(f"ntrip://{USER}:wrong@{server.place}/{MOUNT}")))
        with pytest.raises(StreamError, match="mount point"):
            next(receive(address(f"ntrip://{USER}:{PASSWORD}@{server.place}/NONE1")))


def test_tls_is_verified(tmp_path, monkeypatch):
    authority = certify("authority", x509.BasicConstraints(True, None))
    own, key = certify("caster", x509.SubjectAlternativeName([LOOPBACK]), authority)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    secret = key.private_bytes(pem, form, serialization.NoEncryption())
    (tmp_path / "own.pem").write_bytes(secret + own.public_bytes(pem))
    (tmp_path / "authority.pem").write_bytes(authority[0].public_bytes(pem))
    with caster("2.0", str(tmp_path / "own.pem")) as server:
        with pytest.raises(StreamError, match="certificate was refused"):
            next(receive(address(server.url)))
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        assert first_bytes(server, server.url).startswith(DATA)


def until_the_end(port, **options):
    data = []
    with pytest.raises(StreamError) as caught:
        data.extend(receive(address(f"ntrip://127.0.0.1:{port}/A"), **options))
    return b"".join(data), str(caught.value)


def test_chunks_are_joined():
    def script(client):
        client.recv(4096)
        client.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n")
        client.sendall(b"3;x=y\r\n\r\n\xd3\r\nA\r\n0123456789\r\n0\r\n\r\n")

    with scripted(script) as port:
        assert until_the_end(port)[0] == b"\r\n\xd30123456789"


def test_a_caster_that_takes_only_version_1_is_asked_again():
    def script(client):
        if client.recv(4096).startswith(b"GET /A HTTP/1.0\r\n"):
            client.sendall(b"ICY 200 OK\r\n" + DATA)

    with scripted(script) as port:
        assert until_the_end(port)[0] == DATA


def test_silence_ends_a_connection():
    with scripted(lambda client: time.sleep(1)) as port:
        assert until_the_end(port, silence_s=0.05) == (b"", "it is silent")


def test_waits_between_connections_double_and_an_outage_is_told_once(tmp_path):
    waits, said = [], []

    class Stopping(threading.Event):
        def wait(self, seconds):
            waits.append(seconds)
            return len(waits) == 9 and self.set()

    shared = None, SimpleQueue(), tmp_path, Dating([], said.append), LiveOrbits([])
    to = receiver.Destinations(*shared, said.append, Stopping())
    with scripted(lambda client: client.sendall(b"$GPGGA," * 10_000)) as port:
        receiver.Receiver(address(f"tcp://127.0.0.1:{port}"), to).run()
    assert all(later > earlier for earlier, later in pairwise(waits[:6]))
    assert waits[0] <= 1 and 45 <= waits[-1] <= 60
    assert len(said) == 1 and "not RTCM 3" in said[0]


def taken(order, timeout_s=2):
    batch = order.take(timeout_s)
    order.gps_s = max([order.gps_s, *(own.gps_s for own in batch)])
    return [(own.station, own.gps_s) for own in batch]


def filled(order, *epochs):
    for station, gps_s in epochs:
        order.put(Received(station, gps_s, None, None))
    return order


def test_epochs_come_in_order_and_do_not_wait_for_a_silent_stream():
    order = filled(ordering.Ordering("ABC", print), ("A", 11), ("B", 10), ("B", 11))
    assert [taken(order), taken(order)] == [[("B", 10)], [("A", 11), ("B", 11)]]
    assert taken(filled(order, ("C", 9)), 0) == [("C", 9)]


def test_one_wrong_clock_is_not_followed_but_a_jump_of_all_is():
    order = filled(ordering.Ordering("ABC", print), *((name, 10) for name in "ABC"))
    taken(order)
    assert taken(filled(order, ("A", 9000)), 0.6) == []
    assert taken(filled(order, ("B", 11), ("C", 11))) == [("B", 11), ("C", 11)]
    assert taken(filled(order, ("B", 9000))) == [("A", 9000), ("B", 9000)]


def test_one_stray_epoch_of_two_streams_is_dropped_and_costs_no_other():
    said = []
    order = filled(ordering.Ordering("AB", said.append, 10), ("A", 3611), ("B", 11))
    assert [taken(order), taken(order, 0.6)] == [[("B", 11)], []]
    assert taken(filled(order, ("A", 12), ("B", 12))) == [("A", 12), ("B", 12)]
    assert len(said) == 1


def test_old_orbits_date_a_recording_but_not_a_stream_in_real_time(small_network):
    dating = Dating([str(small_network.orbits)], lambda text: None)
    week = np.timedelta64(7, "D")
    in_their_week = gps_now() - (gps_now() - dating.near()) // week * week
    assert not dating.is_misdated(in_their_week + np.timedelta64(1, "h"))
    assert dating.near().astype("datetime64[D]") == small_network.day
    assert dating.is_misdated(in_their_week)
    assert abs(dating.near() - gps_now()) < np.timedelta64(5, "s")
