//! One Modbus exchange with the gap off: its time, its cost, and how many a master makes.

use std::time::{Duration, Instant};

use crate::modbus::{Make, Peer};
use crate::program::Placement;
use crate::report::{Report, Target, median};

const SLAVES: [Make; 4] = [Make::Plclink, Make::Libmodbus, Make::Bare, Make::BarePolling];
const PLACEMENTS: [Placement; 3] = [Placement::FREE, Placement::TOGETHER, Placement::APART];
/// The programs are started this often, since each start lays memory out differently.
const STARTS: usize = 5;
const ROUNDS: usize = 200;
/// Exchanges in one contender's turn, and those before them that warm the caches.
const TURN: usize = 25;
const WARM_UP: usize = 5;
const TRACED_EXCHANGES: usize = 2000;

/// Gives the contenders turns in a shuffled order, and gives the median of each one's samples.
fn interleave<const N: usize>(
    placement: Placement,
    start: impl Fn() -> [Peer; N],
    turn: impl Fn(&Peer, &mut Vec<f64>) + Sync,
) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    let mut order: [usize; N] = std::array::from_fn(|index| index);
    for _ in 0..STARTS {
        let peers = start();
        placement.probe(|| {
            for _ in 0..ROUNDS {
                fastrand::shuffle(&mut order);
                order.iter().for_each(|&index| turn(&peers[index], &mut samples[index]));
            }
        });
    }
    samples.map(|samples| median(&samples))
}

/// The median of what `turn` measures of each of [`SLAVES`], in microseconds.
fn compare_slaves(
    report: &Report,
    placement: Placement,
    turn: impl Fn(&Peer, &mut Vec<f64>) + Sync,
) -> [f64; 4] {
    let start = || SLAVES.map(|make| Peer::slave(make, Duration::ZERO, placement.contender));
    let medians = interleave(placement, start, |slave, samples| {
        slave.ask_often(WARM_UP);
        turn(slave, samples);
    });
    let list: Vec<_> =
        SLAVES.iter().zip(medians).map(|(make, time)| format!("{} {time:.2} us", make.name())).collect();
    report.note(format!("{}: {}", placement.name, list.join(", ")));
    medians
}

pub fn slave(report: &mut Report) {
    report.title("Modbus slave, 32 registers on a pty, gap off: request to whole reply, p50");
    for placement in PLACEMENTS {
        let [ours, libmodbus, bare, _] =
            compare_slaves(report, placement, |slave, times| times.extend((0..TURN).map(|_| slave.ask())));
        report.judge("against libmodbus", ours / libmodbus, "x", Target::Below(1.0));
        report.judge("against the bare loop", ours / bare, "x", Target::AtMost(1.05));
    }
}

pub fn cost(report: &mut Report) {
    report.title("System calls and CPU time for that exchange, over all threads");
    let [calls, ..] = SLAVES.map(|make| {
        let slave = Peer::slave(make, Duration::ZERO, None);
        let mut calls = slave.program.system_calls(|| slave.ask_often(TRACED_EXCHANGES));
        calls.iter_mut().for_each(|(_, count)| *count /= TRACED_EXCHANGES as f64);
        let frequent = calls.iter().filter(|(_, count)| *count >= 0.005);
        let list: Vec<_> = frequent.map(|(name, count)| format!("{name} {count:.2}")).collect();
        report.note(format!("{}: {}", make.name(), list.join(", ")));
        calls.last().expect("strace counted nothing").1
    });
    report.judge("system calls", calls, "", Target::AtMost(4.0));
    for placement in PLACEMENTS {
        let [ours, libmodbus, ..] = compare_slaves(report, placement, |slave, times| {
            let before = slave.program.cpu_time();
            slave.ask_often(TURN);
            times.push((slave.program.cpu_time() - before).as_secs_f64() * 1e6 / TURN as f64);
        });
        report.judge("CPU time against libmodbus", ours / libmodbus, "x", Target::Below(1.0));
    }
}

pub fn master(report: &mut Report) {
    report.title("Modbus master, 32 registers on a pty, gap off: exchanges a second");
    for placement in PLACEMENTS {
        let masters = || [Make::Plclink, Make::Libmodbus].map(|make| Peer::master(make, placement.contender));
        let turn = |master: &Peer, rates: &mut Vec<f64>| {
            master.answer_often(WARM_UP);
            let start = Instant::now();
            master.answer_often(TURN);
            rates.push(TURN as f64 / start.elapsed().as_secs_f64());
        };
        let [ours, libmodbus] = interleave(placement, masters, turn);
        report.note(format!("{}: plclink {ours:.0}, libmodbus {libmodbus:.0}", placement.name));
        report.judge("against libmodbus", ours / libmodbus, "x", Target::AtLeast(1.0));
    }
}
