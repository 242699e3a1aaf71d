//! Owners that are killed, stopped or race with each other.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use nix::sys::signal::Signal;

use super::*;
use crate::support::console::{Console, Mode};

const BRIEFLY: Duration = Duration::from_millis(300);

/// The files in /dev/shm that have to do with a station.
fn files_of(name: &str) -> Vec<String> {
    let files = fs::read_dir("/dev/shm").unwrap().map(|file| file.unwrap().file_name().display().to_string());
    files.filter(|file| file.contains(name)).collect()
}

fn ascii_port(pty: &Pty, number: u8) -> String {
    port(&pty.path, "ascii", "master") + &format!("number = {number}\n")
}

#[test]
fn an_owner_that_dies_while_making_the_segment_leaves_nothing() {
    let scratch = Scratch::new();
    // Giving the file its length is then fatal.
    let arguments = ["run", &scratch.station_file("a", "")];
    let output = limited("ulimit -c 0 -f 8", env!("CARGO_BIN_EXE_plclink"), &arguments).output().unwrap();
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&output.status), Some(libc::SIGXFSZ));
    let left = files_of(&scratch.name("a"));
    left.iter().for_each(|file| fs::remove_file(format!("/dev/shm/{file}")).unwrap());
    assert!(left.is_empty(), "{left:?}");
}

#[test]
fn an_owner_killed_at_any_moment_of_its_start_leaves_a_whole_segment_or_none() {
    let (scratch, pty, mut random) = (Scratch::new(), Pty::new(), fastrand::Rng::with_seed(8));
    let (name, file) = (scratch.name("a"), scratch.station_file("a", &ascii_port(&pty, 2)));
    let start = std::time::Instant::now();
    drop(scratch.run("a", &ascii_port(&pty, 2)));
    let start_time = start.elapsed().min(Duration::from_millis(50));
    for round in 0..100 {
        if round % 2 == 0 {
            Station::remove(&name).unwrap();
        }
        let victim = Process::start(&mut tool(&["run", &file]));
        std::thread::sleep(start_time.mul_f64(random.f64()));
        drop(victim);
        match Station::attach(&name) {
            Ok(client) => assert!(!client.status().unwrap().is_running && files_of(&name).len() == 1),
            Err(error) => {
                assert!(error.kind() == ErrorKind::NotFound && files_of(&name).is_empty(), "{error}")
            }
        }
        let heir = Station::start(&file).unwrap();
        assert_eq!(heir.port_status(2).unwrap().state, PortState::Running);
    }
}

#[test]
fn a_client_learns_that_its_owner_was_killed_and_carries_on_with_the_next() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    let owner = scratch.run("a", &ascii_port(&pty, 2));
    let client = Station::attach(&scratch.name("a")).unwrap();
    let request = client.receive(2, Duration::MAX).unwrap();
    std::thread::scope(|scope| {
        let waits = [
            scope.spawn(|| client.wait_for_cycle(2, PATIENCE)),
            scope.spawn(|| client.finish(request, PATIENCE).map(drop)),
        ];
        drop(owner);
        assert_eq!(waits.map(|wait| wait.join().unwrap().unwrap_err().kind()), [ErrorKind::NotRunning; 2]);
    });
    assert!(!client.status().unwrap().is_running);
    assert_eq!(client.port_status(2).unwrap().state, PortState::Stopped);
    assert_eq!(client.send(2, b"lost", None).unwrap_err().kind(), ErrorKind::NotRunning);
    client.write_words(D0, &[7]).unwrap();

    let owner = scratch.run("a", &ascii_port(&pty, 2));
    let status = client.status().unwrap();
    assert_eq!(
        (status.is_running, status.starts, status.owner_pid, read_d0(&client)),
        (true, 2, owner.pid(), 7)
    );
    assert!(client.finish(client.send(2, b"back", None).unwrap(), PATIENCE).unwrap().is_some());
    pty.expect(b"back");
}

#[test]
fn a_client_that_slept_through_a_restart_with_other_ports_and_profile_is_not_left_waiting() {
    let (scratch, pty, profile) = (Scratch::new(), Pty::new(), "profile = 'fx'\n".to_owned());
    let owner = scratch.run("a", &ascii_port(&pty, 2));
    let client = Station::attach(&scratch.name("a")).unwrap();
    let requests = [(); 32].map(|()| client.receive(2, Duration::MAX).unwrap());
    let owner = std::thread::scope(|scope| {
        let wait = scope.spawn(|| client.wait_for_cycle(2, PATIENCE));
        std::thread::sleep(Duration::from_millis(50));
        drop(owner);
        let owner = scratch.run("a", &(profile + &ascii_port(&pty, 3)));
        let error = wait.join().unwrap().unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotRunning), "{error}");
        owner
    });
    for request in requests {
        assert_eq!(client.finish(request, PATIENCE).unwrap_err().kind(), ErrorKind::Port);
    }
    assert_eq!(client.write_words(Address::new(Area::R, 0), &[1]).unwrap_err().kind(), ErrorKind::Range);
    client.write_words(Address::new(Area::D, 7999), &[1]).unwrap();
    assert!(client.finish(client.send(3, b"moved", None).unwrap(), PATIENCE).unwrap().is_some());

    drop(owner);
    let _owner = scratch.run("a", &ascii_port(&pty, 2));
    client.receive(2, Duration::MAX).map(drop).expect("the old requests gave up their places");
}

#[test]
fn a_stopped_owner_keeps_its_name_and_holds_up_no_client() {
    let mut wired = Wired::new(|device| port(device, "ascii", "master"));
    wired.process.signal(Signal::SIGSTOP);
    let link_thread = wired.process.thread("plclink-port2").unwrap();
    eventually("it stops", || fs::read_to_string(format!("{link_thread}/stat")).unwrap().contains(") T "));
    let client = Station::attach(&wired.name).unwrap();
    client.write_words(D0, &[7]).unwrap();
    assert!(client.status().unwrap().is_running && read_d0(&client) == 7);
    assert_eq!(client.wait_for_cycle(2, BRIEFLY).unwrap_err().kind(), ErrorKind::Timeout);
    let request = client.send(2, b"late", None).unwrap();
    assert_eq!(client.finish(request, BRIEFLY), Ok(None));
    assert_eq!(Station::remove(&wired.name).unwrap_err().kind(), ErrorKind::InUse);
    wired.process.signal(Signal::SIGCONT);
    wired.pty.expect(b"late");
}

#[test]
fn a_killed_clients_request_takes_no_message_from_the_living() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    let Console { program, owner: _owner } = {
        let mut console =
            Console::start(&scratch, Mode::Attached, "a", &(ascii_port(&pty, 2) + "end_code = 13"));
        console.begin("receive", &[u32::MAX], b"");
        console
    };
    let client = Station::attach(&scratch.name("a")).unwrap();
    let requests = [(); 31].map(|()| client.receive(2, Duration::MAX).unwrap());
    assert_eq!(client.receive(2, Duration::MAX).unwrap_err().kind(), ErrorKind::Busy);
    drop(program);
    eventually("its place is free", || client.receive(2, Duration::MAX).is_ok());
    pty.write(b"\r");
    assert_eq!(*client.finish(requests[0], PATIENCE).unwrap().unwrap(), *b"\r");
}

#[test]
fn of_owners_that_start_at_once_one_runs_and_the_rest_name_it() {
    let scratch = Scratch::new();
    let (name, file) = (scratch.name("a"), scratch.station_file("a", ""));
    for round in 0..10 {
        let mut rivals = [(); 3].map(|()| Process::start(&mut tool(&["run", &file])));
        let lines = rivals.each_mut().map(|rival| rival.wait_for_log(" run"));
        let winner = lines.iter().position(|line| line.contains("is running")).expect(&lines[0]);
        let refusal = format!("already run by process {} (plclink)", rivals[winner].pid());
        assert_eq!(lines.iter().filter(|line| line.contains(&refusal)).count(), 2, "{lines:?}");
        drop(rivals);
        if round % 2 == 0 {
            Station::remove(&name).unwrap();
        }
    }
}

/// Each handle has its own locks, so threads race as processes do, and far more often.
#[test]
fn removals_that_race_with_starts_never_take_a_running_stations_segment() {
    let scratch = Scratch::new();
    let (name, file) = (scratch.name("a"), scratch.station_file("a", ""));
    let (is_over, owners) = (AtomicBool::new(false), AtomicU32::new(0));
    let start_often = || {
        for _ in 0..100 {
            match Station::start(&file) {
                Ok(_running) => {
                    assert_eq!(owners.fetch_add(1, SeqCst), 0);
                    assert!(Station::attach(&name).unwrap().status().unwrap().is_running);
                    owners.fetch_sub(1, SeqCst);
                }
                Err(error) => assert_eq!(error.kind(), ErrorKind::InUse, "{error}"),
            }
        }
    };
    let remove_often = || {
        while !is_over.load(Relaxed) {
            if let Err(error) = Station::remove(&name) {
                assert!(matches!(error.kind(), ErrorKind::InUse | ErrorKind::NotFound), "{error}");
            }
            std::thread::sleep(Duration::from_micros(20));
        }
    };
    std::thread::scope(|scope| {
        let _removers = [(); 3].map(|()| scope.spawn(remove_often));
        let endings = [(); 2].map(|()| scope.spawn(start_often)).map(|starter| starter.join());
        is_over.store(true, Relaxed);
        assert!(endings.iter().all(Result::is_ok));
    });
}
