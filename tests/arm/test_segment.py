"""A 32-bit and a 64-bit process on one segment."""

from cases import for_each
from rig import ERROR_NOT_RUNNING, MODBUS_MASTER, OP_READ, PORT_RUNNING, PORT_STOPPED, Rig, Station, Status
from terminal import eventually


def owner_and_client(rig: Rig, owner_bits: int) -> tuple[Station, Station]:
    owner, client = rig.guest_station(owner_bits), rig.guest_station(32 if owner_bits == 64 else 64)
    owner.start(MODBUS_MASTER | {"priority": 52}, number=7)
    client.ask("attach", owner.name)
    return owner, client


@for_each(owner_bits=[64, 32])
def blocks_are_never_torn_between_word_sizes(rig: Rig, owner_bits: int) -> None:
    stations = owner_and_client(rig, owner_bits)
    for parity, station in enumerate(stations):
        station.ask("stir", parity)
    for station in stations:
        assert station.ask("watch", 200) == [0], "torn blocks"
    for station in stations:
        station.ask("settle")


@for_each(owner_bits=[64, 32])
def a_client_of_the_other_word_size_has_its_request_carried_out(rig: Rig, owner_bits: int) -> None:
    rig.start_libmodbus_slave()
    owner, client = owner_and_client(rig, owner_bits)
    client.transfer(OP_READ, register=500, remote=10, count=4)
    assert owner.ask("read", 500, 4) == client.ask("read", 500, 4) == [1010, 1011, 1012, 1013]
    expected = Status(
        running=1, owner_pid=owner.pid, starts=1, station=7, port_state=PORT_RUNNING, baud=115200, priority=52,
        frames_sent=1, framing_errors=0,
    )  # fmt: skip
    eventually("both have the same status", lambda: client.status() == owner.status() == expected)


@for_each(owner_bits=[64, 32])
def a_client_of_the_other_word_size_takes_over_from_a_killed_owner(rig: Rig, owner_bits: int) -> None:
    rig.start_libmodbus_slave()
    owner, client = owner_and_client(rig, owner_bits)
    owner.ask("write", 40, 1, 2, 65535)
    rig.kill(owner)
    status = client.status()
    assert (status.running, status.port_state) == (0, PORT_STOPPED)
    assert client.attempt("transfer", OP_READ, 1, 43, 0, 1, 1000)[0] == ERROR_NOT_RUNNING
    client.ask("close")
    client.name = owner.name
    client.start(MODBUS_MASTER)
    client.transfer(OP_READ, register=43, remote=0, count=1)
    assert client.ask("read", 40, 4) == [1, 2, 65535, 1000]
    status = client.status()
    assert (status.running, status.owner_pid, status.starts) == (1, client.pid, 2)
