//! Looks at every block in every station, all the while.

use std::time::{Duration, Instant};

use plclink::{Address, Area, Station};

use crate::block::{Finding, WORDS};
use crate::network::{LINES, REGISTERS, Route, routes};
use crate::support::PATIENCE;

const INTERVAL: Duration = Duration::from_millis(10);

pub struct Inspector {
    stations: Vec<Station>,
    routes: Vec<Route>,
    /// For each route, the last stamp that arrived.
    arrived: Vec<u32>,
    /// For each route, whether it holds a noisy block now.
    is_noisy: Vec<bool>,
    /// For each line, the new values that were seen to arrive.
    pub arrivals: [u64; LINES.len()],
    /// For each line, the blocks with damage that its 8-bit check let through.
    pub escapes: [u64; LINES.len()],
}

impl Inspector {
    pub fn new(names: &[String]) -> Self {
        let routes = routes();
        Self {
            stations: names.iter().map(|name| Station::attach(name).unwrap()).collect(),
            arrived: vec![0; routes.len()],
            is_noisy: vec![false; routes.len()],
            routes,
            arrivals: Default::default(),
            escapes: Default::default(),
        }
    }

    pub fn watch_for(&mut self, duration: Duration) {
        let end = Instant::now() + duration;
        while Instant::now() < end {
            self.inspect();
        }
    }

    /// Waits until the receivers call the blocks of these routes stale.
    pub fn await_staleness(&mut self, is_cut: impl Fn(Route) -> bool) {
        self.await_routes("is still called fresh", |inspector, index| {
            let route = inspector.routes[index];
            !(route.has_status() && is_cut(route)) || inspector.is_stale(route)
        });
    }

    /// Waits until every route has carried a value that is written from now on, and is called fresh.
    pub fn await_recovery(&mut self) {
        let mark = |&route: &Route| (route.block.stamp(&self.stations[route.from]), self.successes(route));
        let marks = Vec::from_iter(self.routes.iter().map(mark));
        self.await_routes("has not recovered", |inspector, index| {
            let (route, (stamp, successes)) = (inspector.routes[index], marks[index]);
            // One read may have been under way at the mark, and one answered late. The third is new.
            if route.is_polled_read() && inspector.successes(route) >= successes + 3 {
                let finding = inspector.examine(route);
                assert!(
                    !matches!(finding, Finding::Whole(old) if old < stamp),
                    "{route:?} passes old data as new"
                );
            }
            inspector.arrived[index] > stamp && !(route.has_status() && inspector.is_stale(route))
        });
    }

    pub fn require_nothing_outside_blocks(&self) {
        for (index, station) in self.stations.iter().enumerate() {
            let mut words = [0; REGISTERS];
            station.read_words(Address::new(Area::D, 0), &mut words).unwrap();
            for route in self.routes.iter().filter(|route| route.from == index || route.to == index) {
                words[route.block.0 as usize..][..WORDS as usize].fill(0);
            }
            assert_eq!(words.iter().position(|&word| word != 0), None, "a stray D in station {}", index + 1);
        }
    }

    fn await_routes(&mut self, complaint: &str, is_done: impl Fn(&Self, usize) -> bool) {
        let (give_up, mut left) = (Instant::now() + PATIENCE, Vec::from_iter(0..self.routes.len()));
        while let Some(&index) = left.first() {
            assert!(Instant::now() < give_up, "{:?} {complaint}", self.routes[index]);
            self.inspect();
            left.retain(|&index| !is_done(self, index));
        }
    }

    fn inspect(&mut self) {
        std::thread::sleep(INTERVAL);
        for (index, &route) in self.routes.iter().enumerate() {
            let finding = self.examine(route);
            let was_noisy = std::mem::replace(&mut self.is_noisy[index], finding == Finding::Noisy);
            let Finding::Whole(stamp) = finding else {
                self.escapes[route.line] += u64::from(!was_noisy);
                continue;
            };
            let before = std::mem::replace(&mut self.arrived[index], stamp);
            assert!(stamp >= before, "{route:?} went back from {before} to {stamp}");
            self.arrivals[route.line] += u64::from(stamp > before);
        }
    }

    fn examine(&self, route: Route) -> Finding {
        let words = route.block.read(&self.stations[route.to]);
        let finding = route.block.judge(words, route.block.stamp(&self.stations[route.from]));
        let is_excused = finding == Finding::Noisy && !LINES[route.line].has_crc;
        assert!(matches!(finding, Finding::Whole(_)) || is_excused, "{route:?} holds {words:04X?}");
        finding
    }

    fn is_stale(&self, route: Route) -> bool {
        self.stations[route.to].block_status(route.block.address()).map_or(true, |status| status.is_stale)
    }

    fn successes(&self, route: Route) -> u64 {
        self.stations[route.to].block_status(route.block.address()).map_or(0, |status| status.successes)
    }
}
