"""The guard process, which releases the transmitter when the owner cannot."""

from cases import for_each
from guest import UART
from pins import GPIO_OFFSET, EnablePin, Traffic
from rig import ERROR_IN_USE, MODBUS_MASTER, MODBUS_SLAVE, OP_READ, PENDING, PORT_RUNNING, Rig
from terminal import eventually
from test_direction import LEVELS, assert_frames, modbus_frame, start_a_long_frame, start_silently, wire_up

SWITCHES = ["rts", "gpio"]
TOOL = "/usr/bin/plclink"


def guards(rig: Rig) -> list[str]:
    return rig.guest.run("pidof rs485-guard || true").split()


def assert_released(rig: Rig, pin: EnablePin) -> None:
    """The frame had a minute to go, and after the guard's end nothing else would switch."""
    eventually("the guard has ended", lambda: not guards(rig))
    assert not pin.traffic().is_on
    assert len(pin.traffic().bursts) == 1


@for_each(direction=SWITCHES, level=LEVELS, signal=["KILL", "SEGV", "ABRT", "TERM"])
def a_signal_in_mid_frame_ends_with_the_transmitter_off(rig: Rig, direction: str, level: str, signal: str) -> None:
    # The tool is always the 64-bit one.
    master, pin = start_a_long_frame(rig, direction, level, bits=32 if signal in ("KILL", "ABRT") else 64)
    [guard] = guards(rig)
    # As systemd does, in stopping a service and when its watchdog runs out.
    rig.guest.run(f"kill -TERM {guard} && kill -ABRT {guard}")
    rig.kill(master, signal)
    assert_released(rig, pin)


@for_each(direction=SWITCHES)
def the_guard_sees_an_exec_and_is_not_misled_by_a_forked_child(rig: Rig, direction: str) -> None:
    master, pin = start_a_long_frame(rig, direction, "low")
    [child] = master.ask("fork")
    master.ask("exec")
    assert_released(rig, pin)
    start_silently(master, MODBUS_SLAVE | wire_up(rig, direction, "low")[0], pin)
    rig.guest.run(f"kill {child}")


@for_each(direction=SWITCHES, level=LEVELS)
def the_guard_releases_a_stopped_owner_which_then_carries_on(rig: Rig, direction: str, level: str) -> None:
    # The frame takes 5 s.
    master, pin = start_a_long_frame(rig, direction, level, {"baud": 600, "timeout_ms": 100, "latency_ms": 100})
    rig.guest.run(f"kill -STOP {master.pid}")
    assert pin.traffic().is_on
    eventually("the transmitter is released", lambda: not pin.traffic().is_on)
    pin.forget()
    rig.guest.run(f"kill -CONT {master.pid}")
    assert master.attempt("transfer", OP_READ, 1, 0, 0, 1, 0)[0] == PENDING
    eventually("the next frame is written", lambda: pin.traffic().bursts)
    assert_frames(pin, [modbus_frame("01 03 0000 0001")])


@for_each(direction=SWITCHES, level=LEVELS)
def the_guard_lets_a_successor_start_at_once(rig: Rig, direction: str, level: str) -> None:
    successor = rig.guest_station(32)
    master, pin = start_a_long_frame(rig, direction, level)
    keys = MODBUS_SLAVE | wire_up(rig, direction, level)[0]
    rig.kill(master)
    start_silently(successor, keys, pin)
    for _ in range(3):
        successor.ask("close")
        start_silently(successor, keys, pin)
    asker = rig.host_station()
    asker.start(MODBUS_MASTER | {"realtime": "off"})
    asker.transfer(OP_READ, register=0, remote=0, count=1)
    assert_frames(pin, [modbus_frame("01 03 02 0000")])
    assert successor.log == []


@for_each(direction=SWITCHES)
def a_late_guard_keeps_a_successor_out_until_it_has_done(rig: Rig, direction: str) -> None:
    successor = rig.guest_station(32)
    master, pin = start_a_long_frame(rig, direction, "low")
    keys = MODBUS_SLAVE | wire_up(rig, direction, "low")[0]
    [guard] = guards(rig)
    rig.guest.run(f"kill -STOP {guard}")
    rig.kill(master)
    result, text = successor.try_to_start(keys)
    assert result == ERROR_IN_USE
    assert f"process {guard} (rs485-guard)" in text
    rig.guest.run(f"kill -CONT {guard}")
    start_silently(successor, keys, pin)


@for_each(sigchld=["default", "ignored"])
def the_guard_is_no_child_of_the_host_and_goes_with_its_port(rig: Rig, sigchld: str) -> None:
    keys, pin = wire_up(rig, "gpio", "high")
    station = rig.guest_station(64)
    if sigchld == "ignored":
        station.ask("ignore-children")
    start_silently(station, MODBUS_SLAVE | keys, pin)
    assert station.ask("has-children") == [0]
    [guard] = guards(rig)
    # Its session, and SCHED_FIFO at priority 1.
    fields = rig.guest.run(f"cat /proc/{guard}/stat").split()
    assert (fields[5], fields[40], fields[39]) == (guard, "1", "1")
    # Even one that is stuck.
    rig.guest.run(f"kill -STOP {guard}")
    station.ask("close")
    eventually("the guard has ended", lambda: not guards(rig))
    start_silently(station, MODBUS_SLAVE | keys, pin)
    assert station.log == []


@for_each(direction=SWITCHES)
def a_lost_port_is_reopened_with_a_new_guard(rig: Rig, direction: str) -> None:
    master, pin = start_a_long_frame(rig, direction, "low")
    [first] = guards(rig)
    rig.guest.run(f"uart hang-up {UART}")
    eventually("another guard is there", lambda: guards(rig) not in ([], [first]))
    eventually("the port is open", lambda: master.status().port_state == PORT_RUNNING)
    assert not pin.traffic().is_on
    [warning] = master.log
    assert "the port was lost" in warning


@for_each()
def a_guard_that_is_killed_is_reported(rig: Rig) -> None:
    keys, pin = wire_up(rig, "gpio", "high")
    station = rig.guest_station(64)
    start_silently(station, MODBUS_SLAVE | keys, pin)
    rig.guest.run(f"kill -KILL {guards(rig)[0]}")
    eventually("it is logged", lambda: station.status() and station.log)
    assert "the guard process has ended" in station.log[0]
    station.ask("close")
    start_silently(station, MODBUS_SLAVE | keys, pin)


@for_each(direction=SWITCHES, ending=["kill", "exit"])
def without_the_tool_there_is_a_warning_and_no_guard(rig: Rig, direction: str, ending: str) -> None:
    rig.guest.run(f"mv {TOOL} {TOOL}.away")
    master, pin = start_a_long_frame(rig, direction, "low")
    rig.guest.run(f"mv {TOOL}.away {TOOL}")
    [warning] = master.log
    assert all(part in warning for part in ["no guard process", TOOL, "install the plclink tool"]), warning
    if ending == "kill":
        rig.kill(master)
    else:
        master.ask("forget")
        rig.end(master)
    assert pin.traffic().is_on == (ending == "kill")


@for_each()
def the_tool_is_its_own_guard_and_a_monitor_has_none(rig: Rig) -> None:
    pin = rig.enable_pin("gpio", "high")
    rig.guest.run(f"mv {TOOL} /renamed")
    port = f"{UART} --protocol modbus-rtu --baud 50 --gpio gpiochip0:{GPIO_OFFSET}"
    monitor = rig.guest.run(f"/renamed monitor {port} >/dev/null 2>/log & echo $!")
    eventually("it has the line", lambda: "gpio-line" in rig.guest.run(f"ls -l /proc/{monitor}/fd || true"))
    assert not guards(rig)
    rig.guest.run(f"kill {monitor}; while kill -0 {monitor}; do sleep 0.1; done")
    pin.forget()
    assert pin.traffic() == Traffic()
    writer = rig.guest.run(f"/renamed write {port} holding:0 $(seq 123) --station 1 >/log 2>&1 & echo $!")
    eventually("the frame is written", lambda: [len(burst) for burst in pin.traffic().bursts] == [255])
    assert pin.traffic().is_on
    rig.guest.run(f"kill -KILL {writer}; mv /renamed {TOOL}")
    assert_released(rig, pin)
