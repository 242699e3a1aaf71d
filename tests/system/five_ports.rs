//! Five ports at once in one station, each with its own protocol.

use plclink::Station;

use crate::support::polled::*;
use crate::support::*;

fn entry(op: &str, local: &str, remote: &str) -> String {
    format!(
        "table = [{{ station = 1, op = '{op}', local = '{local}', remote = '{remote}', length = 4, period_ms = 50 }}]\n"
    )
}

/// Values pass from a meter by Modbus to the gateway, and on by the high-speed link to a neighbour. That one's
/// own values come back, and go by computer link to a PLC and by FATEK's protocol to an HMI.
#[test]
fn a_gateway_passes_data_between_five_protocols() {
    let (scratch, mut scanner) = (Scratch::new(), Pty::new());
    let _lines =
        ["hmi", "meter", "neighbour", "plc"].map(|label| scratch.socat([label, &format!("to-{label}")]));
    let to = |number: u8, label: &str, protocol: &str, role: &str| {
        port(&scratch.path(&format!("to-{label}")), protocol, role) + &format!("number = {number}\n")
    };
    let blocks = "table = [{ station = 1, start = 'R1000', length = 4 }, { station = 2, start = 'R1004', length = 4 }]\n";
    let gateway_file = [
        "station = 1\n".to_owned(),
        to(0, "hmi", "fatek", "slave"),
        to(1, "meter", "modbus-rtu", "master") + PATIENT + &entry("read", "R1000", "holding:0"),
        to(2, "neighbour", "high-speed", "master") + "timeout_ms = 2000\n" + blocks,
        to(3, "plc", "computer-link-4", "master") + PATIENT + &entry("write", "R1004", "D0"),
        port(&scanner.path, "ascii", "master") + "number = 4\nend_code = 13\nidle_ms = 30000\necho = false\n",
    ];
    let run_slave = |label: &str, profile: &str, number: u8, protocol: &str| {
        scratch.run(label, &slave_file(profile, number, &scratch.path(label), protocol))
    };
    let _slaves = [
        run_slave("meter", "vigor", 1, "modbus-rtu"),
        run_slave("neighbour", "fbs", 2, "high-speed"),
        run_slave("plc", "liyan", 1, "computer-link-4"),
    ];
    let _gateway = scratch.run("gateway", &gateway_file.concat());
    let _hmi = scratch.run(
        "hmi",
        &(port(&scratch.path("hmi"), "fatek", "master") + PATIENT + &entry("read", "D0", "R1004")),
    );
    let gateway = Station::attach(&scratch.name("gateway")).unwrap();

    for round in 1..=3 {
        let (measured, computed) = ([round, 2, 3, 40000 + round], [5, round, 50000 + round, 8]);
        set(&scratch.name("meter"), "D0", &measured);
        set(&scratch.name("neighbour"), "R1004", &computed);
        let (request, code) = (gateway.send(4, b"scan\r", Some(PATIENCE)).unwrap(), format!("471{round}\r"));
        scanner.expect(b"scan\r");
        scanner.write(code.as_bytes());
        assert_eq!(*gateway.finish(request, PATIENCE).unwrap().unwrap(), *code.as_bytes());
        await_values(&scratch.name("neighbour"), "R1000", &measured);
        await_values(&scratch.name("plc"), "D0", &computed);
        await_values(&scratch.name("hmi"), "D0", &computed);
    }
    let ports = status(&scratch.name("gateway"))["ports"].take();
    assert_eq!(Vec::from_iter(ports.as_array().unwrap().iter().map(|port| &port["state"])), ["running"; 5]);
}
