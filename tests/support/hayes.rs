//! Two simulated Hayes modems on one telephone line: bytes and time in, bytes out.
//!
//! Dialling any number rings the other modem. Commands and timing follow ITU-T V.250, with the Hayes
//! escape sequence. Times count from any fixed moment. Call [`Pair::advance`] every few milliseconds.

use std::time::Duration;

const GUARD: Duration = Duration::from_secs(1);
const RING_PERIOD: Duration = Duration::from_secs(3);
const HANDSHAKE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    OnHook,
    Dialling {
        next_ring: Duration,
        give_up: Duration,
    },
    Handshake {
        done: Duration,
    },
    Online,
    /// In command mode, with the call still up.
    Escaped,
}

/// What `ATZ` and a loss of power restore.
#[derive(Clone, Copy, Debug)]
struct Settings {
    echoes: bool,
    is_quiet: bool,
    is_verbose: bool,
    /// `&C1`; otherwise DCD is always on.
    dcd_follows_carrier: bool,
    /// `&D2`; otherwise DTR is ignored.
    obeys_dtr: bool,
    /// S0.
    rings_to_answer: u64,
    /// S7, in seconds.
    carrier_wait: u64,
}

const FACTORY: Settings = Settings {
    echoes: true,
    is_quiet: false,
    is_verbose: true,
    dcd_follows_carrier: false,
    obeys_dtr: false,
    rings_to_answer: 0,
    carrier_wait: 50,
};

/// One modem. Its public fields set its quirks and record what it was told.
pub struct Modem {
    /// Every command line, without its carriage return.
    pub commands: Vec<String>,
    /// What it says on connecting, line ends included.
    pub greeting: &'static str,
    /// Echoes commands even after `E0`.
    pub always_echoes: bool,
    /// Takes `+++` for data.
    pub ignores_escape: bool,
    /// Callers hear the busy tone.
    pub is_engaged: bool,
    is_powered: bool,
    settings: Settings,
    state: State,
    line: Vec<u8>,
    output: Vec<u8>,
    last_input: Duration,
    pluses: u8,
    rings: u64,
}

impl Default for Modem {
    fn default() -> Self {
        Self {
            commands: Vec::new(),
            greeting: "\r\nCONNECT 9600\r\n",
            always_echoes: false,
            ignores_escape: false,
            is_engaged: false,
            is_powered: true,
            settings: FACTORY,
            state: State::OnHook,
            line: Vec::new(),
            output: Vec::new(),
            last_input: Duration::ZERO,
            pluses: 0,
            rings: 0,
        }
    }
}

impl Modem {
    /// Takes what the modem has sent to its station.
    pub fn read(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    /// Whether it has a call up.
    pub fn is_connected(&self) -> bool {
        matches!(self.state, State::Online | State::Escaped)
    }

    /// The level of DCD.
    pub fn carrier(&self) -> bool {
        self.is_powered && (self.is_connected() || !self.settings.dcd_follows_carrier)
    }

    fn say(&mut self, word: &str, code: u8) {
        if self.is_powered && !self.settings.is_quiet {
            let text = if self.settings.is_verbose { format!("\r\n{word}\r\n") } else { format!("{code}\r") };
            self.output.extend(text.bytes());
        }
    }

    fn drop_call(&mut self) {
        self.state = State::OnHook;
        self.say("NO CARRIER", 3);
    }

    fn has_line(&self) -> bool {
        self.is_connected() || matches!(self.state, State::Handshake { .. })
    }
}

/// The modems, on sides 0 and 1, and the line between them.
#[derive(Default)]
pub struct Pair {
    /// Each side's modem.
    pub modems: [Modem; 2],
    now: Duration,
}

impl Pair {
    /// Lets time pass up to `now`.
    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        for side in 0..2 {
            let (modem, far) = self.ends(side);
            match modem.state {
                State::Dialling { give_up, .. } if now >= give_up => modem.drop_call(),
                State::Dialling { next_ring, give_up } if now >= next_ring => {
                    if far.is_engaged || far.state != State::OnHook {
                        modem.state = State::OnHook;
                        modem.say("BUSY", 7);
                        continue;
                    }
                    modem.state = State::Dialling { next_ring: now + RING_PERIOD, give_up };
                    far.say("RING", 2);
                    far.rings += 1;
                    if (1..=far.rings).contains(&far.settings.rings_to_answer) {
                        self.answer(1 - side);
                    }
                }
                _ if modem.has_line() && !far.has_line() => modem.drop_call(),
                State::Handshake { done } if now >= done => {
                    (modem.state, modem.pluses) = (State::Online, 0);
                    modem.output.extend(modem.greeting.bytes());
                }
                State::Online if modem.pluses == 3 && now >= modem.last_input + GUARD => {
                    (modem.state, modem.pluses) = (State::Escaped, 0);
                    modem.say("OK", 0);
                }
                _ => {}
            }
        }
    }

    /// Gives a modem bytes from its station.
    pub fn write(&mut self, side: usize, bytes: &[u8]) {
        let now = self.now;
        for &byte in bytes {
            let (modem, far) = self.ends(side);
            let was_guarded = now >= std::mem::replace(&mut modem.last_input, now) + GUARD;
            match modem.state {
                _ if !modem.is_powered => {}
                State::Dialling { .. } | State::Handshake { .. } => modem.drop_call(),
                State::Online => {
                    modem.pluses = match (byte, modem.pluses) {
                        _ if modem.ignores_escape => 0,
                        (b'+', _) if was_guarded => 1,
                        (b'+', count @ 1..=2) => count + 1,
                        _ => 0,
                    };
                    far.output.extend((far.state == State::Online).then_some(byte));
                }
                State::OnHook | State::Escaped => {
                    modem.output.extend((modem.settings.echoes || modem.always_echoes).then_some(byte));
                    if byte != b'\r' {
                        modem.line.push(byte);
                        continue;
                    }
                    let line = String::from_utf8_lossy(&std::mem::take(&mut modem.line)).into_owned();
                    if let Some(start) = line.find("AT") {
                        modem.commands.push(line[start..].to_owned());
                        self.execute(side, &line[start + 2..]);
                    }
                }
            }
        }
    }

    /// Tells a modem the level of DTR.
    pub fn set_dtr(&mut self, side: usize, on: bool) {
        let modem = &mut self.modems[side];
        if !on && modem.settings.obeys_dtr && modem.state != State::OnHook {
            modem.drop_call();
        }
    }

    /// Switches a modem on or off; either way it forgets its call and its settings.
    pub fn set_power(&mut self, side: usize, on: bool) {
        let modem = &mut self.modems[side];
        (modem.is_powered, modem.settings, modem.state) = (on, FACTORY, State::OnHook);
        modem.line.clear();
    }

    /// Breaks the call, as a fault on the line does.
    pub fn cut(&mut self) {
        self.modems.iter_mut().filter(|modem| modem.has_line()).for_each(Modem::drop_call);
    }

    fn ends(&mut self, side: usize) -> (&mut Modem, &mut Modem) {
        let [first, second] = &mut self.modems;
        if side == 0 { (first, second) } else { (second, first) }
    }

    fn answer(&mut self, side: usize) {
        let handshake = State::Handshake { done: self.now + HANDSHAKE };
        let (modem, far) = self.ends(side);
        match far.state {
            State::Dialling { .. } => (modem.state, far.state) = (handshake, handshake),
            _ => modem.drop_call(),
        }
    }

    fn execute(&mut self, side: usize, mut rest: &str) {
        let now = self.now;
        let (modem, far) = self.ends(side);
        while !rest.is_empty() {
            let Some((name, after)) = rest.split_at_checked(if rest.starts_with('&') { 2 } else { 1 }) else {
                return modem.say("ERROR", 4);
            };
            rest = after;
            let (value, settings) = (take_number(&mut rest), &mut modem.settings);
            match name {
                "E" => settings.echoes = value == 1,
                "Q" => settings.is_quiet = value == 1,
                "V" => settings.is_verbose = value == 1,
                "&C" => settings.dcd_follows_carrier = value == 1,
                "&D" => settings.obeys_dtr = value == 2,
                "Z" | "&F" => *settings = FACTORY,
                "X" if value <= 4 => {}
                " " => {}
                "H" => modem.state = State::OnHook,
                "S" if value == 0 || value == 7 => {
                    let register =
                        if value == 0 { &mut settings.rings_to_answer } else { &mut settings.carrier_wait };
                    if let Some(after) = rest.strip_prefix('=') {
                        rest = after;
                        *register = take_number(&mut rest);
                    } else {
                        rest = rest.trim_start_matches('?');
                        modem.output.extend(format!("\r\n{register:03}\r\n").bytes());
                    }
                }
                "A" if modem.state == State::OnHook => return self.answer(side),
                "D" if modem.state == State::OnHook => {
                    let give_up = now + Duration::from_secs(settings.carrier_wait);
                    (modem.state, far.rings) = (State::Dialling { next_ring: now + HANDSHAKE, give_up }, 0);
                    return;
                }
                _ => return modem.say("ERROR", 4),
            }
        }
        modem.say("OK", 0);
    }
}

fn take_number(text: &mut &str) -> u64 {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    *text = rest;
    digits.parse::<u8>().map_or(0, u64::from)
}
