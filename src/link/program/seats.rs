//! The machines that can have a port, all built at the start so that changing over allocates nothing.

use std::io;

use crate::config::{self, PortConfig, StationConfig};
use crate::instruction::{ex485lnk, special};
use crate::os::lock_memory::lock;
use crate::protocol::job::{Dialect, Job};
use crate::protocol::modbus::Encoding;
use crate::protocol::poll::Engine;
use crate::protocol::settings::{PollSettings, Protocol, Role};
use crate::protocol::{Machine, Worker, ascii, computer_link, fatek, high_speed, modbus};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Seat {
    /// The port's slave, or its EX485LNK: a machine that takes no jobs.
    Standard,
    HighSpeedSlave,
    HighSpeedMaster,
    FatekMaster,
    RtuMaster,
    AsciiMaster,
    ComputerLinkMaster,
    Messenger,
}

impl Seat {
    const COUNT: usize = Self::Messenger as usize + 1;
    const GUESTS: [Self; 4] = [Self::FatekMaster, Self::RtuMaster, Self::AsciiMaster, Self::Messenger];

    pub fn is_high_speed(self) -> bool {
        matches!(self, Self::HighSpeedSlave | Self::HighSpeedMaster)
    }

    fn of(protocol: Protocol, role: Role) -> Self {
        match (protocol, role) {
            (Protocol::HighSpeed, Role::Master) => Self::HighSpeedMaster,
            (Protocol::HighSpeed, _) => Self::HighSpeedSlave,
            (Protocol::Ascii, _) => Self::Messenger,
            (Protocol::Fatek, Role::Master) => Self::FatekMaster,
            (Protocol::ModbusRtu, Role::Master) => Self::RtuMaster,
            (Protocol::ModbusAscii, Role::Master) => Self::AsciiMaster,
            (Protocol::ComputerLink1 | Protocol::ComputerLink4, Role::Master) => Self::ComputerLinkMaster,
            _ => Self::Standard,
        }
    }
}

enum Occupant {
    Machine(Box<dyn Machine>),
    Worker(Box<dyn Worker>),
}

pub(super) struct Seats {
    occupants: [Option<Occupant>; Seat::COUNT],
    /// Who has the port when nobody else does, and M1958 is off.
    pub home: Seat,
    /// Whether M1958 makes the port a high-speed slave.
    pub obeys_relay: bool,
    is_rtu_port: bool,
}

impl Seats {
    pub fn new(station: &StationConfig, port: &PortConfig) -> Self {
        let own = Seat::of(port.protocol, port.role);
        // Other protocols' ports ignore the relay: a stray write to it must not take them off their bus.
        let obeys_relay = station.profile.is_fatek()
            && port.number == special::HIGH_SPEED_PORT
            && matches!(
                (port.protocol, port.role),
                (Protocol::Fatek, _) | (Protocol::HighSpeed, Role::Slave)
            );
        let home = if obeys_relay && own == Seat::HighSpeedSlave { Seat::Standard } else { own };
        let mut wanted = vec![home];
        if !home.is_high_speed() && port.protocol != Protocol::Ex485lnk {
            wanted.extend(Seat::GUESTS);
        }
        if obeys_relay {
            wanted.extend([Seat::HighSpeedSlave, Seat::HighSpeedMaster]);
        }
        let mut occupants = [const { None }; Seat::COUNT];
        let no_table = PollSettings { table: Vec::new(), ..port.poll.clone() };
        for seat in wanted {
            let poll = if seat == own { &port.poll } else { &no_table };
            occupants[seat as usize].get_or_insert_with(|| build(seat, poll, station, port));
        }
        Self { occupants, home, obeys_relay, is_rtu_port: port.protocol == Protocol::ModbusRtu }
    }

    #[cfg(test)]
    pub fn only(machine: Box<dyn Machine>) -> Self {
        let mut occupants = [const { None }; Seat::COUNT];
        occupants[Seat::Standard as usize] = Some(Occupant::Machine(machine));
        Self { occupants, home: Seat::Standard, obeys_relay: false, is_rtu_port: false }
    }

    /// The seat that can do `job` while `resident` has the port, if there is one.
    pub fn for_job(&self, job: &Job, resident: Seat) -> Option<Seat> {
        let seat = match job {
            Job::HighSpeed { .. } => return self.obeys_relay.then_some(Seat::HighSpeedMaster),
            // Anything else would trample on a running high-speed link.
            _ if resident.is_high_speed() => return None,
            Job::Send { .. } | Job::Receive(_) => Seat::Messenger,
            Job::Transfer { dialect, .. } | Job::Command { dialect, .. } => match dialect {
                Dialect::OfPort => resident,
                Dialect::Fatek => Seat::FatekMaster,
                Dialect::ModbusRtu => Seat::RtuMaster,
                Dialect::ModbusAscii => Seat::AsciiMaster,
            },
        };
        matches!(self.occupants[seat as usize], Some(Occupant::Worker(_))).then_some(seat)
    }

    /// Modbus RTU has 8 data bits whatever the parameter word says.
    pub fn speaks_rtu(&self, seat: Seat) -> bool {
        seat == Seat::RtuMaster || seat == Seat::Standard && self.is_rtu_port
    }

    pub fn machine(&mut self, seat: Seat) -> &mut dyn Machine {
        match &mut self.occupants[seat as usize] {
            Some(Occupant::Machine(machine)) => machine.as_mut(),
            Some(Occupant::Worker(worker)) => worker.as_mut(),
            None => unreachable!("only seats that were filled are ever chosen"),
        }
    }

    pub fn worker(&mut self, seat: Seat) -> Option<&mut dyn Worker> {
        match &mut self.occupants[seat as usize] {
            Some(Occupant::Worker(worker)) => Some(worker.as_mut()),
            _ => None,
        }
    }

    pub fn lock_memory(&self) -> io::Result<()> {
        self.occupants.iter().flatten().try_for_each(|occupant| match occupant {
            Occupant::Machine(machine) => lock(machine.as_ref()),
            Occupant::Worker(worker) => lock(worker.as_ref()),
        })
    }
}

fn build(seat: Seat, poll: &PollSettings, station: &StationConfig, port: &PortConfig) -> Occupant {
    let profile = station.profile;
    let modbus = |encoding| Box::new(Engine::new(modbus::MasterCodec::new(encoding), poll, profile));
    Occupant::Worker(match seat {
        Seat::Standard => return Occupant::Machine(build_standard(station, port)),
        Seat::HighSpeedSlave => {
            let build =
                if port.role == Role::Listen { high_speed::Slave::listener } else { high_speed::Slave::new };
            return Occupant::Machine(Box::new(build(&port.high_speed, profile)));
        }
        Seat::HighSpeedMaster => Box::new(high_speed::Master::new(&port.high_speed, profile)),
        Seat::FatekMaster => {
            let codec = fatek::MasterCodec::new(config::remote_profile(Protocol::Fatek, profile));
            Box::new(Engine::new(codec, poll, profile))
        }
        Seat::RtuMaster => modbus(Encoding::Rtu),
        Seat::AsciiMaster => modbus(Encoding::Ascii),
        Seat::ComputerLinkMaster => {
            let format = port.protocol.computer_link_format().unwrap_or(computer_link::Format::One);
            let codec = computer_link::MasterCodec::new(format, &port.computer_link, profile);
            Box::new(Engine::new(codec, poll, profile))
        }
        Seat::Messenger => Box::new(ascii::Messenger::new(&port.ascii)),
    })
}

fn build_standard(station: &StationConfig, port: &PortConfig) -> Box<dyn Machine> {
    let profile = station.profile;
    if let Some(format) = port.protocol.computer_link_format() {
        let follows_registers =
            station.first_computer_link().is_some_and(|(first, _)| first.number == port.number);
        let slave = computer_link::Slave::new(format, &port.slave, &port.computer_link, profile);
        return Box::new(slave.following_registers(follows_registers));
    }
    match port.protocol {
        Protocol::ModbusRtu => Box::new(modbus::Slave::new(Encoding::Rtu, &port.slave, &port.map, profile)),
        Protocol::ModbusAscii => {
            Box::new(modbus::Slave::new(Encoding::Ascii, &port.slave, &port.map, profile))
        }
        Protocol::Ex485lnk => Box::new(ex485lnk::Module::new(port.number, &port.computer_link, profile)),
        _ => Box::new(fatek::Slave::new(&port.slave, profile)),
    }
}
