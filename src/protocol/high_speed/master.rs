//! The master: announces the table, calls runs of slots, and takes over when a turn fails.

use std::time::Duration;

use super::frame::{CYCLE_MASK, ENTRIES_A_PIECE, Frame, MAX_BODY, NO_SLOT, Notice, Piece, Turn, Unusable};
use super::presence::Presence;
use super::report::{Latch, Report};
use super::schedule::Schedule;
use super::special::Special;
use super::station::{Damage, Heard, Station, await_gap};
use super::table::{TableError, check_table, read_table};
use super::timing::{self, Pace};
use crate::memory::Profile;
use crate::protocol::job::{Invalid, Job, JobResult, Outcome};
use crate::protocol::settings::HighSpeedSettings;
use crate::protocol::{Alarm, Context, Counter, Disturbance, Machine, Worker};
use crate::time::Instant;

/// How often a stopped master looks at its relays.
const RELAY_PERIOD: Duration = Duration::from_millis(2);
/// By how much the opening silence outlasts the slaves' trust: this, and up to as much again by chance.
const LISTENING_MARGIN: Duration = Duration::from_millis(30);
/// The cycle when there is nobody to call and nothing to send.
const EMPTY_CYCLE: Duration = Duration::from_millis(25);
/// A poll ends with a frame or a wait within fewer steps than this.
const STEPS_A_POLL: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// Listening before the start, stopped, without a table, or giving way to another master.
    Idle,
    /// No slave may send.
    Floor,
    /// The owners of the slots up to this one are sending.
    Run { last: u8 },
}

pub(crate) struct Master {
    number: u8,
    timeout_setting: Option<Duration>,
    special: Special,
    own_table: Result<Schedule, TableError>,
    /// The table in force, or about to be.
    schedule: Schedule,
    station: Station,
    report: Report,
    presence: Presence,
    second_master: Latch,

    has_job: bool,
    result: Option<JobResult>,
    /// The station file's table has made its one pass.
    is_stopped: bool,
    is_winding_down: bool,
    phase: Phase,
    /// The link does not start before this.
    listen_until: Instant,
    /// A run that was abandoned may go on until this.
    drain_until: Instant,

    cycle: u8,
    cycle_began: Instant,
    has_called: bool,
    /// The slot whose turn it is, or comes next.
    position: u8,
    /// When the last good frame ended, ours included.
    last_good: Instant,
    /// The same, or when a later frame began.
    last_traffic: Instant,
    /// Added to the time-out, so that two masters fall out of step.
    spread: Duration,
    /// The slot and cause of a notice that is owed.
    notice: Option<(u8, bool)>,
    is_probe_announced: bool,

    is_opening: bool,
    pieces_owed: usize,
    next_piece: usize,
    next_piece_at: Instant,
}

impl Master {
    pub fn new(settings: &HighSpeedSettings, profile: Profile) -> Self {
        let own_table = check_table(&settings.table, profile).map(|()| Schedule::new(&settings.table));
        Self {
            number: settings.station,
            timeout_setting: settings.timeout,
            special: Special::new(settings.port, profile),
            schedule: own_table.clone().unwrap_or_default(),
            own_table,
            station: Station::new(),
            report: Report::new(Some(settings.station), profile, settings.access.clone()),
            presence: Presence::new(),
            second_master: Latch::new(Alarm::SecondMaster, "the other high-speed master has gone"),
            has_job: false,
            result: None,
            is_stopped: false,
            is_winding_down: false,
            phase: Phase::Idle,
            listen_until: Instant::ZERO,
            drain_until: Instant::ZERO,
            cycle: 0,
            cycle_began: Instant::ZERO,
            has_called: false,
            position: 0,
            last_good: Instant::ZERO,
            last_traffic: Instant::ZERO,
            spread: Duration::ZERO,
            notice: None,
            is_probe_announced: false,
            is_opening: false,
            pieces_owed: 0,
            next_piece: 0,
            next_piece_at: Instant::ZERO,
        }
    }

    fn timeout(&self, cx: &Context) -> Duration {
        timing::timeout(self.timeout_setting, cx.wire)
    }

    fn owner(&self) -> u8 {
        self.schedule.owner(self.position).unwrap_or(0)
    }

    fn pieces(&self) -> usize {
        self.schedule.entries.len().div_ceil(ENTRIES_A_PIECE)
    }

    /// Puts off the start until the line has been free of other links since `from`.
    fn listen(&mut self, from: Instant, cx: &Context) {
        let timeout = self.timeout(cx);
        let silence = if self.second_master.is_raised() { timing::master_gone } else { timing::trust };
        let margin = LISTENING_MARGIN.mul_f32(1.0 + self.station.chance.f32());
        self.listen_until = self.listen_until.max(from + silence(timeout) + margin);
    }

    /// Leaves the cycle where it is.
    fn halt(&mut self, cx: &Context) {
        if matches!(self.phase, Phase::Run { .. }) {
            self.drain_until = self.turn_deadline(cx);
        }
        self.phase = Phase::Idle;
    }

    fn change_table(&mut self, schedule: Schedule, cx: &mut Context) {
        self.halt(cx);
        if schedule != self.schedule {
            self.listen(self.last_good, cx);
            self.schedule = schedule;
        }
        // An instruction's blocks stay in the status after it has ended, unless others replace them.
        if self.schedule.count() > 0 {
            self.report.adopt(&self.schedule, self.number, self.timeout(cx), cx);
        }
    }

    fn end_job(&mut self, cx: &mut Context) {
        self.has_job = false;
        self.halt(cx);
        if let Some(schedule) = self.file_table() {
            self.change_table(schedule.clone(), cx);
        }
    }

    fn file_table(&self) -> Option<&Schedule> {
        self.own_table.as_ref().ok().filter(|schedule| schedule.count() > 0)
    }

    fn hear_frame(&mut self, frame: Result<Frame, Unusable>, damage: Option<Damage>, cx: &mut Context) {
        match frame {
            Err(Unusable::Message(_)) => {}
            Ok(Frame::Turn(turn)) if !self.report.owns(turn.slot) => self.hear_turn(&turn, damage, cx),
            _ if self.station.heard_itself() => {}
            _ => {
                let message = format_args!(
                    "another high-speed master is on the line, so this one keeps silent; make one of them a slave"
                );
                self.second_master.raise(message, cx);
                (self.phase, self.drain_until) = (Phase::Idle, Instant::ZERO);
                self.listen(cx.now, cx);
            }
        }
    }

    fn hear_turn(&mut self, turn: &Turn, damage: Option<Damage>, cx: &mut Context) {
        let Some(sender) = self.schedule.owner(turn.slot).filter(|_| self.phase != Phase::Idle) else {
            return;
        };
        self.doubt_trust(cx);
        (self.last_good, self.last_traffic) = (cx.now, cx.now);
        self.presence.heard(sender, cx);
        self.report.land(turn, cx);
        if turn.words.is_err() {
            self.special.record(sender, Some(Damage::Garbage), cx.host);
        }
        if turn.cycle != self.cycle || turn.slot < self.position {
            return cx.host.count(Counter::StrayReplies);
        }
        // The slaves heard what we did not, and went on.
        while self.position < turn.slot {
            self.fail_turn(damage, cx);
        }
        self.advance();
    }

    /// Owes a notice if the slaves may have stopped trusting the table.
    fn doubt_trust(&mut self, cx: &Context) {
        if cx.now - self.last_good > timing::trust(self.timeout(cx)) / 2 {
            self.notice.get_or_insert((NO_SLOT, false));
        }
    }

    fn advance(&mut self) {
        self.position += 1;
        if matches!(self.phase, Phase::Run { last } if self.position > last) {
            self.phase = Phase::Floor;
        }
    }

    fn fail_turn(&mut self, damage: Option<Damage>, cx: &mut Context) {
        self.report.missed(self.position, damage.is_some(), cx);
        self.special.record(self.owner(), damage, cx.host);
        self.advance();
    }

    /// Any input puts the time-out off, but noise alone cannot do so for ever.
    fn turn_deadline(&self, cx: &Context) -> Instant {
        let (pace, timeout) = (Pace::of(cx.wire), self.timeout(cx));
        let silent = cx.wire.clear_at(pace.gap) + timeout;
        silent.min(self.last_traffic + pace.frame(MAX_BODY) + 2 * timeout) + self.spread
    }

    /// Does one thing. `Err` is when to poll again.
    fn step(&mut self, cx: &mut Context) -> Result<(), Instant> {
        match self.phase {
            Phase::Idle => self.open(cx),
            Phase::Floor => self.lead(cx),
            Phase::Run { .. } if self.owner() == self.number => self.take_turn(cx),
            Phase::Run { .. } => self.await_turn(cx),
        }
    }

    fn open(&mut self, cx: &mut Context) -> Result<(), Instant> {
        for wait in [self.drain_until, self.listen_until] {
            if cx.now < wait {
                return Err(wait);
            }
        }
        self.second_master.clear(cx);
        if self.is_winding_down || !self.has_job && self.file_table().is_none() {
            return Err(Instant::NEVER);
        }
        if !self.has_job {
            if self.is_stopped && !self.special.wants_more(cx.host) {
                return Err(cx.now + RELAY_PERIOD);
            }
            self.is_stopped = false;
            self.special.show_stopped(false, cx.host);
        }
        self.presence.call_everyone();
        self.presence.heard(self.number, cx);
        (self.is_opening, self.pieces_owed, self.next_piece) = (true, self.pieces(), 0);
        (self.notice, self.next_piece_at) = (None, cx.now + self.piece_period(cx));
        self.begin_cycle(cx);
        Ok(())
    }

    fn piece_period(&self, cx: &Context) -> Duration {
        Pace::of(cx.wire).announcing_period(self.schedule.entries.len()) / self.pieces() as u32
    }

    fn begin_cycle(&mut self, cx: &Context) {
        (self.phase, self.position, self.cycle) = (Phase::Floor, 0, (self.cycle + 1) & CYCLE_MASK);
        (self.cycle_began, self.has_called, self.is_probe_announced) = (cx.now, false, false);
        while self.next_piece_at <= cx.now {
            if self.pieces_owed == self.pieces() {
                self.next_piece_at = cx.now;
                break;
            }
            self.pieces_owed += 1;
            self.next_piece_at += self.piece_period(cx);
        }
    }

    fn end_cycle(&mut self, cx: &mut Context) -> Result<(), Instant> {
        if !self.has_called && cx.now < self.cycle_began + EMPTY_CYCLE {
            return Err(self.cycle_began + EMPTY_CYCLE);
        }
        self.presence.cycle_ended(self.cycle_began);
        let is_last = self.special.wants_one_pass(cx.host);
        if !is_last {
            self.begin_cycle(cx);
        } else if !self.has_job {
            (self.phase, self.is_stopped) = (Phase::Idle, true);
            self.special.show_stopped(true, cx.host);
        }
        self.report.cycle_ended(cx);
        if is_last && self.has_job {
            self.result = Some(Outcome::Done.into());
            self.end_job(cx);
        }
        Ok(())
    }

    /// Uses the floor.
    fn lead(&mut self, cx: &mut Context) -> Result<(), Instant> {
        if let Some((slot, was_garbled)) = self.notice {
            let notice = Notice { slot, cycle: self.cycle, was_garbled, identity: self.schedule.identity };
            self.send(&Frame::Notice(notice), cx)?;
            self.notice = None;
        } else if self.position == self.schedule.count() {
            return self.end_cycle(cx);
        } else if self.is_winding_down {
            return Err(Instant::NEVER);
        } else if self.pieces_owed > 0 {
            self.announce(false, cx)?;
            self.pieces_owed -= 1;
            self.is_opening &= self.pieces_owed > 0;
        } else {
            self.doubt_trust(cx);
            return if self.notice.is_some() { Ok(()) } else { self.call(cx) };
        }
        Err(self.after_sending(cx))
    }

    fn announce(&mut self, is_probing: bool, cx: &mut Context) -> Result<(), Instant> {
        let first = self.next_piece * ENTRIES_A_PIECE;
        let piece = Piece {
            master: self.number,
            is_opening: self.is_opening,
            is_probing,
            count: self.schedule.count(),
            first: first as u8,
            timeout_ms: self.timeout(cx).as_nanos().div_ceil(1_000_000) as u16,
            identity: self.schedule.identity,
            entries: self.schedule.entries.iter().skip(first).take(ENTRIES_A_PIECE).copied().collect(),
        };
        self.send(&Frame::Piece(piece), cx)?;
        self.next_piece = (self.next_piece + 1) % self.pieces();
        Ok(())
    }

    /// Skips absent stations, and starts the next run.
    fn call(&mut self, cx: &mut Context) -> Result<(), Instant> {
        while self.presence.is_absent(self.owner()) && !self.is_probe_announced {
            if self.presence.is_probe_due(&self.schedule, self.position, cx.now) {
                self.announce(true, cx)?;
                self.is_probe_announced = true;
                return Err(self.after_sending(cx));
            }
            self.report.missed(self.position, false, cx);
            self.advance();
            if self.position == self.schedule.count() {
                return Ok(());
            }
        }
        let (first, opener) = (self.position, self.owner());
        let is_called = |station| station == opener || !self.presence.is_absent(station);
        let later = (first + 1..self.schedule.count())
            .take_while(|&slot| self.schedule.owner(slot).is_some_and(is_called));
        let last = later.last().unwrap_or(first);
        // Our block in the first slot calls the whole table by itself.
        if first == 0 && last + 1 == self.schedule.count() && opener == self.number {
            await_gap(cx)?;
            (self.phase, self.has_called) = (Phase::Run { last }, true);
            return Ok(());
        }
        self.send(&Frame::Call { cycle: self.cycle, first, last }, cx)?;
        (self.phase, self.has_called, self.is_probe_announced) = (Phase::Run { last }, true, false);
        Err(self.after_sending(cx))
    }

    fn take_turn(&mut self, cx: &mut Context) -> Result<(), Instant> {
        await_gap(cx)?;
        let turn = self.report.fill(self.position, self.cycle, cx);
        self.doubt_trust(cx);
        self.send(&Frame::Turn(turn.clone()), cx)?;
        self.report.sent(&turn, cx);
        self.advance();
        Err(self.after_sending(cx))
    }

    fn await_turn(&mut self, cx: &mut Context) -> Result<(), Instant> {
        let deadline = self.turn_deadline(cx);
        if cx.now < deadline {
            return Err(deadline);
        }
        // The turn fails only when its notice can follow at once; until then it may still come.
        await_gap(cx)?;
        let (damage, timeout) = (self.station.take_damage(), self.timeout(cx));
        if damage.is_none() {
            cx.host.count(Counter::Timeouts);
        }
        let cost = timeout + self.spread + 2 * Pace::of(cx.wire).frame(MAX_BODY);
        self.presence.timed_out(self.owner(), self.position, damage.is_some(), cost, cx);
        self.notice = Some((self.position, damage.is_some()));
        self.fail_turn(damage, cx);
        self.phase = Phase::Floor;
        self.spread = timeout.mul_f32(self.station.chance.f32() / 8.0);
        Ok(())
    }

    fn send(&mut self, frame: &Frame, cx: &mut Context) -> Result<(), Instant> {
        self.station.send(frame, self.schedule.identity, cx)?;
        (self.last_good, self.last_traffic) = (cx.wire.sent_until(), cx.wire.sent_until());
        Ok(())
    }

    fn after_sending(&self, cx: &Context) -> Instant {
        match self.phase {
            Phase::Run { .. } if self.owner() != self.number => self.turn_deadline(cx),
            _ => cx.wire.clear_at(Pace::of(cx.wire).gap),
        }
    }
}

impl Machine for Master {
    fn resume(&mut self, cx: &mut Context) {
        (self.phase, self.is_winding_down, self.drain_until) = (Phase::Idle, false, Instant::ZERO);
        self.station.reset();
        self.listen(cx.now, cx);
        self.second_master.restate(cx);
        self.report.bad_table.restate(cx);
        if self.has_job || self.file_table().is_some() {
            self.report.adopt(&self.schedule, self.number, self.timeout(cx), cx);
            if !self.has_job && !self.is_stopped {
                self.special.show_stopped(false, cx.host);
            }
        } else if let Err(error) = &self.own_table {
            self.report.bad_table.raise(format_args!("high-speed entry {}: {error}", error.index), cx);
        }
    }

    fn receive(&mut self, mut bytes: &[u8], cx: &mut Context) {
        while let Some(heard) = self.station.hear(&mut bytes, Some(&self.schedule), cx) {
            match heard {
                Heard::Frame(frame, damage) => self.hear_frame(frame, damage, cx),
                Heard::Traffic => {
                    self.last_traffic = cx.now;
                    if self.phase == Phase::Idle {
                        self.listen(cx.now, cx);
                    }
                    if self.drain_until > cx.now {
                        self.drain_until = self.turn_deadline(cx) + Pace::of(cx.wire).frame(MAX_BODY);
                    }
                }
            }
        }
    }

    fn disturb(&mut self, disturbance: Disturbance, _cx: &mut Context) {
        self.station.disturb(disturbance);
    }

    fn poll(&mut self, cx: &mut Context) -> Instant {
        (0..STEPS_A_POLL).find_map(|_| self.step(cx).err()).unwrap_or(cx.now + RELAY_PERIOD)
    }

    fn wind_down(&mut self, cx: &mut Context) -> bool {
        self.is_winding_down = true;
        match self.phase {
            Phase::Idle => cx.now >= self.drain_until,
            Phase::Floor => self.notice.is_none(),
            Phase::Run { .. } => false,
        }
    }

    fn carry_on(&mut self) {
        self.is_winding_down = false;
    }
}

impl Worker for Master {
    fn start(&mut self, job: &Job, cx: &mut Context) {
        let table = match job {
            Job::HighSpeed { table } => read_table(cx.host, *table),
            _ => Err(Outcome::Invalid(Invalid::Port)),
        };
        self.result = table.as_ref().err().map(|&outcome| outcome.into());
        if let Ok(table) = table {
            self.has_job = true;
            self.change_table(Schedule::new(&table), cx);
        }
    }

    fn abort(&mut self, cx: &mut Context) {
        self.result = None;
        if self.has_job {
            self.end_job(cx);
        }
    }

    fn take_result(&mut self) -> Option<JobResult> {
        self.result.take()
    }
}
