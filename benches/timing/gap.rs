//! How long after the gap a slave's reply comes.

use std::process::Command;
use std::time::Duration;

use crate::modbus::{Make, Peer};
use crate::program::{Placement, Program};
use crate::report::{Report, Target, percentile};

/// 3.5 characters at 115200 bit/s.
const GAP_US: u32 = 304;
const STARTS: usize = 5;
/// For each start, idle and again loaded: 100,000 in all.
const FRAMES: usize = 10_000;

/// Of plclink and of the bare loop, in microseconds. They take turns frame by frame.
fn lateness() -> [Vec<f64>; 2] {
    let mut samples = [Vec::new(), Vec::new()];
    for _ in 0..STARTS {
        let gap = Duration::from_micros(GAP_US.into());
        let slaves = [Make::Plclink, Make::Bare].map(|make| Peer::slave(make, gap, None));
        Placement::FREE.probe(|| {
            for index in [0, 1].repeat(FRAMES) {
                samples[index].push(slaves[index].ask() - f64::from(GAP_US));
            }
        });
    }
    samples
}

pub fn run(report: &mut Report) {
    report.title(format!("Lateness of a Modbus reply after a gap of {GAP_US} us"));
    let mut all_ours = Vec::new();
    for (condition, loops) in [("idle", 0), ("loaded", std::thread::available_parallelism().unwrap().get())] {
        let busy_loop = |_| Program::start(Command::new("sh").args(["-c", "while :; do :; done"]));
        let _load: Vec<_> = (0..loops).map(busy_loop).collect();
        let samples = lateness();
        for (name, share) in [("p50", 0.5), ("p99", 0.99)] {
            let [ours, bare] = samples.each_ref().map(|samples| percentile(samples, share));
            report.note(format!("{condition}, {name}: plclink {ours:.1} us, bare {bare:.1} us"));
            report.judge("against the bare loop", ours / bare, "x", Target::AtMost(1.2));
        }
        all_ours.extend(&samples[0]);
    }
    report.note(format!("the least lateness is {:.1} us", percentile(&all_ours, 0.0)));
    let early = all_ours.iter().filter(|&&lateness| lateness < 0.0).count();
    report.judge(format!("early frames of {}", all_ours.len()), early as f64, "", Target::AtMost(0.0));
}
