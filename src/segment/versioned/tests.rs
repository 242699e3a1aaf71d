//! The scheme under loom, on two pages of four words and two lanes.

use std::sync::Arc;

use loom::sync::atomic::{AtomicU64, fence};
use loom::thread;

use super::*;

/// Loom skips orders of steps that it thinks independent, and a writer's own load hides a reader's from
/// it. Touching one common word at every step makes it try them all. That also adds ordering between
/// threads, so each scenario runs without it too, for the effects of weak memory.
struct ModelCell {
    value: AtomicU64,
    common: Option<Arc<AtomicU64>>,
}

impl ModelCell {
    fn step(&self) -> &AtomicU64 {
        if let Some(common) = &self.common {
            common.fetch_add(1, Relaxed);
        }
        &self.value
    }
}

impl Cell for ModelCell {
    fn load(&self, order: Ordering) -> u64 {
        self.step().load(order)
    }

    fn set(&self, value: u64) {
        self.step().store(value, Relaxed);
    }

    fn replace(&self, current: u64, new: u64) -> bool {
        self.step().compare_exchange(current, new, AcqRel, Relaxed).is_ok()
    }

    fn fence(order: Ordering) {
        fence(order);
    }
}

struct Model {
    root: ModelCell,
    banks: [[ModelCell; 3]; 4],
}

impl Model {
    fn check(scenario: fn(Arc<Self>)) {
        for tries_every_order in [true, false] {
            let mut builder = loom::model::Builder::new();
            builder.preemption_bound = Some(2);
            builder.check(move || {
                let common = tries_every_order.then(|| Arc::new(AtomicU64::new(0)));
                let cell = || ModelCell { value: AtomicU64::new(0), common: common.clone() };
                let banks = std::array::from_fn(|_| std::array::from_fn(|_| cell()));
                scenario(Arc::new(Self { root: cell(), banks }));
            });
        }
    }

    fn zone(&self) -> Versioned<'_, ModelCell, 1, 3, 4> {
        Versioned { root: &self.root, banks: &self.banks, directory: (0, 1), pages: 1 }
    }

    /// Words 3 and 4 lie on either side of the page boundary.
    fn write_pair(&self, lane: u8, value: u16) -> bool {
        self.zone().write(lane, 48, 32, &[value; 2]).is_ok()
    }

    fn read_pair(&self) -> Option<[u16; 2]> {
        let mut words = [0; 2];
        self.zone().read(48, 32, &mut words).ok().map(|()| words)
    }
}

#[test]
fn a_reader_never_sees_half_a_write_even_as_banks_are_reused() {
    Model::check(|model| {
        let shared = model.clone();
        let reader = thread::spawn(move || shared.read_pair());
        assert!(model.write_pair(0, 1) && model.write_pair(0, 2));
        assert!(matches!(reader.join().unwrap(), None | Some([0, 0] | [1, 1] | [2, 2])));
        assert_eq!(model.read_pair(), Some([2, 2]));
    });
}

#[test]
fn writers_of_one_page_lose_nothing_that_they_committed() {
    Model::check(|model| {
        let shared = model.clone();
        let writer = thread::spawn(move || shared.zone().write(0, 48, 3, &[7]).is_ok());
        let is_pair_written = model.zone().write(1, 63, 2, &[0b11]).is_ok();
        let is_other_written = writer.join().unwrap();
        let [low, high] = model.read_pair().unwrap();
        assert!(is_other_written || is_pair_written);
        assert_eq!((low & 7 == 7, high == 1), (is_other_written, is_pair_written));
    });
}

#[test]
fn an_overtaken_writer_spoils_nothing_that_is_current() {
    Model::check(|model| {
        assert!(model.write_pair(1, 1));
        assert!(model.zone().write(0, 0, 16, &[5]).is_ok());
        let shared = model.clone();
        // Its second write rewrites the directory that the other writer may be about to copy.
        let rival = thread::spawn(move || {
            shared.zone().write(0, 0, 16, &[6]).is_ok() && shared.zone().write(0, 80, 16, &[6]).is_ok()
        });
        let expected = if model.write_pair(1, 3) { 3 } else { 1 };
        assert!(model.read_pair().is_none_or(|pair| pair == [expected; 2]));
        rival.join().unwrap();
        assert_eq!(model.read_pair(), Some([expected; 2]));
    });
}
