"""A slave that has replied sleeps in `read`, which a client's request or a close must end."""

from cases import for_each
from guest import UART
from pins import EnablePin, Traffic
from rig import MODBUS_MASTER, OP_READ, OP_WRITE, Keys, Rig, Station
from terminal import eventually
from test_direction import pattern, start_silently, wire_up

# A FATEK slave also takes requests.
FATEK: Keys = MODBUS_MASTER | {"protocol": "fatek", "baud": 1_500_000}
READ_CALL = {64: "63", 32: "3"}


def is_in_read(rig: Rig, station: Station) -> bool:
    thread = f"$(dirname $(grep -l plclink-port2 /proc/{station.pid}/task/*/comm))"
    return rig.guest.run(f"cat {thread}/syscall").split()[0] == READ_CALL[station.bits]


def become(peer: Station, role: str) -> None:
    peer.ask("close")
    peer.start(FATEK | {"role": role, "realtime": "off"}, number=2)


def put_to_sleep(rig: Rig, direction: str, bits: int) -> tuple[Station, Station, EnablePin]:
    """A slave in a read that only input or an interruption can end, and its peer."""
    keys, pin = wire_up(rig, direction, "high")
    slave, peer = rig.guest_station(bits), rig.host_station()
    start_silently(slave, FATEK | keys | {"role": "slave"}, pin)
    rig.guest.run(f"uart wait-for-ever {UART}")
    become(peer, "master")

    def sleeps_after_a_reply() -> bool:
        peer.transfer(OP_READ, register=0, remote=0, count=1, is_fatek=True)
        # Far longer than the time-out that the read had.
        rig.guest.run("sleep 0.5")
        return is_in_read(rig, slave)

    # Not after every one: a wake-up call may be pending.
    eventually("it sleeps in read", sleeps_after_a_reply)
    assert not pin.traffic().is_on
    pin.forget()
    return slave, peer, pin


@for_each(direction=["kernel", "rts"], bits=[64, 32])
def a_slave_asleep_in_read_takes_a_request_and_serves_on(rig: Rig, direction: str, bits: int) -> None:
    slave, peer, pin = put_to_sleep(rig, direction, bits)
    words = pattern(5, 60)
    become(peer, "slave")
    peer.ask("write", 0, *words)
    slave.transfer(OP_READ, register=100, remote=0, count=60, is_fatek=True, station=2)
    become(peer, "master")
    peer.transfer(OP_WRITE, register=0, remote=160, count=60, is_fatek=True)
    assert slave.ask("read", 100, 120) == words * 2
    eventually("the transmitter is released", lambda: not pin.traffic().is_on)
    traffic = pin.traffic()
    assert [burst[1:5] for burst in traffic.bursts] == [b"0246", b"0147"], traffic
    assert traffic.lost == b""


@for_each(direction=["kernel", "rts"], bits=[64, 32])
def a_slave_asleep_in_read_closes(rig: Rig, direction: str, bits: int) -> None:
    slave, _, pin = put_to_sleep(rig, direction, bits)
    slave.ask("close")
    assert pin.traffic() == Traffic(), pin.traffic()
