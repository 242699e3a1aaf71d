//! The built library and tool, driven from outside by real processes on ptys.

#[path = "../support/mod.rs"]
mod support;

mod c_abi;
mod commands;
mod docs;
mod doctor;
mod ex485lnk;
mod exchange;
mod field_reports;
mod five_ports;
mod guard;
mod high_speed;
mod instructions;
mod micro_slave;
mod modbus_peers;
mod modem;
mod monitor;
mod ports;
mod processes;
mod requests;
mod runtimes;
mod scan;
mod stored_segment;
mod vectors;
mod watch;
