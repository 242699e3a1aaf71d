//! FROM and TO.

use super::arguments::{array, array_mut, byte, station};
use super::plclink_t;
use super::result::{guard, plclink_result_t};

/// FROM: reads `count` words of an "ex485lnk" port's buffer memory, from BFM number `bfm`, as one block.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plclink_from(
    link: *mut plclink_t,
    port: u32,
    bfm: u32,
    values: *mut u16,
    count: usize,
) -> plclink_result_t {
    // SAFETY: the caller keeps the header's conventions.
    guard(|| unsafe {
        station(link)?.read_buffer(byte(port, "port")?, bfm, array_mut(values, count, "values")?)
    })
}

/// TO: writes `count` words of an "ex485lnk" port's buffer memory as one block, and wakes the link thread,
/// which may take a system call. Only one thread at a time may write BFM 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plclink_to(
    link: *mut plclink_t,
    port: u32,
    bfm: u32,
    values: *const u16,
    count: usize,
) -> plclink_result_t {
    // SAFETY: the caller keeps the header's conventions.
    guard(|| unsafe {
        station(link)?.write_buffer(byte(port, "port")?, bfm, array(values, count, "values")?)
    })
}
