//! Modbus RTU and ASCII.
