//! Every protocol on a port that goes missing, is taken, is never read or is flooded.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::termios::{FlowArg, tcflow};
use plclink::{ErrorKind, PortState, Station};

use crate::support::polled::*;
use crate::support::usage::largest_cpu_share;
use crate::support::*;

const PAIRED: [&str; 6] =
    ["high-speed", "fatek", "modbus-rtu", "modbus-ascii", "computer-link-1", "computer-link-4"];

/// Each protocol in each of its roles.
fn duties() -> impl Iterator<Item = (&'static str, &'static str)> {
    let paired = PAIRED.into_iter().flat_map(|protocol| [(protocol, "master"), (protocol, "slave")]);
    paired.chain([("high-speed", "listen"), ("ex485lnk", "master"), ("ascii", "master")])
}

/// A station at 115200 8N2 whose master copies the slave's D0 to its own.
fn file(device: &str, (protocol, role): (&str, &str), timeout_ms: u32) -> String {
    let profile = if matches!(protocol, "high-speed" | "fatek") { "fbs" } else { "vigor" };
    let read = |remote| format!("{{ station = 2, op = 'read', local = 'D0', remote = '{remote}' }}");
    let entry = match protocol {
        "high-speed" => Some("{ station = 2, start = 'D0', length = 1 }".to_owned()),
        "modbus-rtu" | "modbus-ascii" => Some(read("holding:0")),
        "ex485lnk" | "ascii" => None,
        _ => Some(read("D0")),
    };
    let table =
        entry.filter(|_| role == "master").map(|it| format!("timeout_ms = {timeout_ms}\ntable = [{it}]\n"));
    let (number, port) = (1 + u8::from(role != "master"), port(device, protocol, role).replace("8N1", "8N2"));
    format!("profile = '{profile}'\nstation = {number}\n{port}{}", table.unwrap_or_default())
}

/// `plclink run` on a path at which ptys come and go.
struct Socket {
    process: Process,
    station: Station,
    name: String,
    path: String,
    pty: Option<Pty>,
}

impl Socket {
    fn empty(scratch: &Scratch, duty: (&str, &str)) -> Self {
        let label = format!("{}-{}", duty.0, duty.1);
        let (path, name) = (scratch.path(&label), scratch.name(&label));
        let process = scratch.run(&label, &(file(&path, duty, 50) + "wait_for_device = true\n"));
        Self { process, station: Station::attach(&name).unwrap(), name, path, pty: None }
    }

    fn plug(&mut self) {
        symlink(&self.pty.insert(Pty::new()).path, &self.path).unwrap();
    }

    fn unplug(&mut self) {
        fs::remove_file(&self.path).unwrap();
        self.pty = None;
    }

    #[track_caller]
    fn await_state(&self, state: PortState) {
        let what = format!("{} is {state:?}", self.name);
        eventually(&what, || self.station.port_status(2).unwrap().state == state);
    }

    #[track_caller]
    fn await_line(&self, baud: u32, has_two_stop_bits: bool) {
        self.await_state(PortState::Running);
        let pty = self.pty.as_ref().unwrap();
        eventually(&format!("{} has its line", self.name), || {
            (pty.rates(), pty.settings().c_cflag & libc::CSTOPB != 0) == ([baud; 2], has_two_stop_bits)
        });
    }
}

#[test]
fn a_missing_port_is_awaited_and_a_lost_one_closed_shown_and_set_up_again_at_no_cost() {
    let scratch = Scratch::new();
    let mut sockets: Vec<_> = duties().map(|duty| Socket::empty(&scratch, duty)).collect();
    sockets.iter().for_each(|socket| socket.await_state(PortState::Waiting));
    sockets.iter_mut().for_each(Socket::plug);
    sockets.iter().for_each(|socket| socket.await_line(115_200, true));

    sockets.iter_mut().for_each(Socket::unplug);
    for socket in &sockets {
        socket.await_state(PortState::Waiting);
        assert_eq!(socket.process.open_ptys(), 0, "{}", socket.name);
        eventually("the status says why", || {
            port_status(&socket.name)["trouble"].as_str().is_some_and(|why| why.contains(&socket.path))
        });
    }
    let share = largest_cpu_share(sockets.iter().map(|socket| &socket.process), Duration::from_secs(1));
    assert!(share < 0.05, "waiting took {share} of a CPU");

    sockets.iter_mut().for_each(Socket::plug);
    for socket in &mut sockets {
        socket.await_line(115_200, true);
        let port = port_status(&socket.name);
        assert!(port["trouble"].is_null() && port["counters"]["port_losses"] == 1, "{port}");
        socket.process.stop();
    }
}

#[test]
fn a_line_that_a_parameter_word_set_is_set_again() {
    let scratch = Scratch::new();
    for (duty, register) in [
        (("fatek", "slave"), "R4158"),
        (("high-speed", "slave"), "R4161"),
        (("high-speed", "master"), "R4161"),
    ] {
        let mut socket = Socket::empty(&scratch, duty);
        socket.plug();
        socket.await_line(115_200, true);
        set(&socket.name, register, &[0x5644]);
        socket.await_line(76800, false);
        socket.unplug();
        socket.await_state(PortState::Waiting);
        socket.plug();
        socket.await_line(76800, false);
    }
}

#[test]
fn values_flow_again_once_both_ends_are_plugged_back_in() {
    for protocol in PAIRED {
        let (scratch, ends) = (Scratch::new(), ["master", "slave"]);
        let mut line = scratch.socat(ends);
        let _stations = ends.map(|end| scratch.run(end, &file(&scratch.path(end), (protocol, end), 500)));
        for value in [1, 2] {
            set(&scratch.name("slave"), "D0", &[value]);
            await_values(&scratch.name("master"), "D0", &[value]);
            ends.iter().for_each(|end| fs::remove_file(scratch.path(end)).unwrap());
            drop(line);
            eventually("the entry has failed", || {
                let entry = Station::attach(&scratch.name("master")).unwrap().entry_status(2, 0);
                entry.unwrap().last_error == Some(ErrorKind::Port)
            });
            line = scratch.socat(ends);
        }
        ends.iter().for_each(|end| fs::remove_file(scratch.path(end)).unwrap());
    }
}

#[test]
fn a_request_fails_with_its_port_and_is_not_sent_later() {
    let scratch = Scratch::new();
    let mut socket = Socket::empty(&scratch, ("ascii", "master"));
    socket.plug();
    socket.await_state(PortState::Running);
    let open = socket.station.receive(2, Duration::MAX).unwrap();
    socket.unplug();
    socket.await_state(PortState::Waiting);
    for ticket in [open, socket.station.send(2, b"stale", None).unwrap()] {
        assert_eq!(socket.station.finish(ticket, PATIENCE).unwrap_err().kind(), ErrorKind::Port);
    }
    socket.plug();
    socket.await_state(PortState::Running);
    let _sending = socket.station.send(2, b"fresh", None).unwrap();
    socket.pty.as_mut().unwrap().expect(b"fresh");
}

#[test]
fn a_missing_or_taken_port_or_name_is_refused_with_who_holds_it() {
    let (scratch, pty, spare) = (Scratch::new(), Pty::new(), Pty::new());
    let refusal = |label, device: &str, duty| {
        let text = file(device, duty, 50) + if device == pty.path { "wait_for_device = true" } else { "" };
        error_of(&mut tool(&["run", &scratch.station_file(label, &text)]))
    };
    let owner = scratch.run("a", &file(&pty.path, ("fatek", "slave"), 50));
    let holder = format!("process {} (plclink)", owner.pid());
    for duty in duties() {
        for error in [refusal("b", &pty.path, duty), refusal("a", &spare.path, duty)] {
            assert!(error.contains(&holder), "{error}");
        }
    }
    assert!(refusal("b", &scratch.path("absent"), ("fatek", "slave")).contains(&scratch.path("absent")));
    assert_eq!(Station::attach(&scratch.name("b")).unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(port_status(&scratch.name("a"))["protocol"], "fatek");
}

#[test]
fn a_port_that_takes_no_output_blocks_neither_the_thread_nor_the_close() {
    for duty in duties().filter(|&(protocol, role)| role == "master" && protocol != "ex485lnk") {
        let mut wired = Wired::new(|device| file(device, duty, 5));
        // As if the peer had let the queue fill.
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
        let near_end = nix::fcntl::open(wired.pty.path.as_str(), flags, nix::sys::stat::Mode::empty());
        tcflow(near_end.unwrap(), FlowArg::TCOOFF).unwrap();
        let station = Station::attach(&wired.name).unwrap();
        let sent = counter(&wired.name, "frames_sent");
        eventually(&format!("{duty:?} goes on sending"), || {
            // Only an ascii port takes this; the others have their tables.
            let _ = station.send(2, b"unheard", None);
            counter(&wired.name, "frames_sent") >= sent + 3
        });
        wired.process.wait_for_log("takes no output");
        wired.process.stop();
    }
}

#[test]
fn a_slave_that_sleeps_in_reading_still_takes_a_request_and_closes() {
    for has_request in [true, false] {
        let mut wired = Wired::new(|device| slave_file("fbs", 1, device, "fatek"));
        // As `stty raw` would, this takes the time-out off the read that follows a reply.
        wired.pty.make_raw();
        let loop_back = b"\x02014EABCDEFGB8\x03";
        // The call that gave the thread its port may still keep it from the first such read.
        for _ in 0..2 {
            wired.pty.write(loop_back);
            wired.pty.expect(loop_back);
        }
        std::thread::sleep(Duration::from_millis(200));
        if has_request {
            let station = Station::attach(&wired.name).unwrap();
            let _ticket = station.command(2, 1, b"40").unwrap();
            wired.pty.expect(b"\x020140C7\x03");
        }
        wired.process.stop();
    }
}

#[test]
fn a_byte_in_the_gap_puts_the_reply_off_although_the_thread_sleeps_through_it() {
    const GAP: Duration = Duration::from_micros(4500);
    let mut wired =
        Wired::new(|device| slave_file("fbs", 1, device, "fatek") + "gap_us = 4500\necho = false");
    let (loop_back, mut in_a_row) = (b"\x02014EABCDEFGB8\x03", 0);
    // A station that is preempted just before it writes can miss a byte, so one miss proves nothing.
    eventually("five replies in a row keep the gap after a stray byte", || {
        std::thread::sleep(3 * GAP);
        let asked_at = std::time::Instant::now();
        wired.pty.write(loop_back);
        std::thread::sleep(GAP * 2 / 3);
        let (stray_at, ()) = (std::time::Instant::now(), wired.pty.write(&[0]));
        let was_in_time = asked_at.elapsed() < GAP;
        wired.pty.expect(loop_back);
        if was_in_time {
            in_a_row = if stray_at.elapsed() >= GAP { in_a_row + 1 } else { 0 };
        }
        in_a_row == 5
    });
}

#[test]
fn a_flood_takes_neither_a_whole_cpu_nor_the_close_hostage() {
    let mut random = fastrand::Rng::with_seed(8);
    let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(4096).collect();
    for duty in duties() {
        let mut wired = Wired::new(|device| file(device, duty, 50).replace("'off'", "'preferred'"));
        let (far_end, is_over) = (&wired.pty.master, AtomicBool::new(false));
        fcntl(far_end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        let (start, used) = (std::time::Instant::now(), wired.process.cpu_time());
        let share = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) && start.elapsed() < PATIENCE {
                    if nix::unistd::write(far_end, &noise).is_err() {
                        std::thread::sleep(Duration::from_micros(50));
                    }
                }
            });
            std::thread::sleep(Duration::from_millis(400));
            let share = (wired.process.cpu_time() - used).div_duration_f64(start.elapsed());
            eventually("the flood arrives", || counter(&wired.name, "bytes_received") > 10_000);
            wired.process.stop();
            is_over.store(true, Relaxed);
            share
        });
        assert!(share < 0.7, "{duty:?} took {share} of a CPU");
    }
}
