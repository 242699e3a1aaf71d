//! The memory that `plclink run` keeps resident, and the CPU time that it takes to do nothing.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::modbus::{Make, Peer};
use crate::paced::Bus;
use crate::program::Program;
use crate::report::{Report, Target};

const SETTLING: Duration = Duration::from_secs(2);
const WATCH: Duration = Duration::from_secs(10);

/// Compares each station's memory after `work` has settled it with that after more of the same.
fn watch(report: &mut Report, stations: &[(&str, &Program)], work: impl Fn(Duration)) {
    work(SETTLING);
    let before: Vec<_> = stations.iter().map(|(_, station)| station.resident_bytes()).collect();
    work(WATCH);
    for ((name, station), before) in stations.iter().zip(before) {
        let after = station.resident_bytes();
        report.judge(format!("{name}: resident"), after / 1e6, " MB", Target::Below(8.0));
        report.judge(
            format!("{name}: growth in {WATCH:?} of work"),
            (after - before) / 1e3,
            " kB",
            Target::AtMost(0.0),
        );
    }
}

pub fn run(report: &mut Report) {
    report.title("A station's footprint, as `plclink run`");
    let slave = Peer::slave(Make::Plclink, Duration::ZERO, None);
    watch(report, &[("Modbus slave", &slave.program)], |time| {
        let start = Instant::now();
        while start.elapsed() < time {
            slave.ask();
        }
    });
    let before = slave.program.cpu_time();
    sleep(WATCH);
    let share = (slave.program.cpu_time() - before).div_duration_f64(WATCH);
    report.judge("idle Modbus slave: share of a core", 100.0 * share, "%", Target::Below(0.1));

    let bus = Bus::start(614_400);
    let stations = bus.plclink_stations();
    let (slave, master) = (&stations[0], &stations[stations.len() - 1]);
    watch(report, &[("high-speed slave", slave), ("high-speed master", master)], sleep);
}
