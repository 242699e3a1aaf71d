//! Starting and scheduling our threads without touching the host's.

use std::io;
use std::thread::{Builder, JoinHandle};

use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::unistd::Pid;

const STACK_BYTES: usize = 512 << 10;

/// Starts a thread that takes none of the host's signals.
pub(crate) fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    let mut blocked = SigSet::all();
    // Blocking these would only hide a crash from the host's handler.
    for fault in [Signal::SIGSEGV, Signal::SIGBUS, Signal::SIGILL, Signal::SIGFPE] {
        blocked.remove(fault);
    }
    let callers_mask = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let thread = Builder::new().name(name).stack_size(STACK_BYTES).spawn(body);
    // Restoring a mask that the kernel gave us cannot fail.
    let _ = callers_mask.thread_set_mask();
    thread
}

/// Gives the calling thread SCHED_FIFO at `priority`, or ordinary scheduling, whatever it inherited.
pub(crate) fn set_priority(priority: Option<u8>) -> io::Result<()> {
    let policy = if priority.is_some() { libc::SCHED_FIFO } else { libc::SCHED_OTHER };
    // SAFETY: the struct is plain numbers, for which zero is valid.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority.unwrap_or(0).into();
    // SAFETY: the thread is the calling one, and the pointer is valid for the call.
    let code = unsafe { libc::pthread_setschedparam(libc::pthread_self(), policy, &raw const parameters) };
    // Ordinary threads wake 50 µs late by default; for real-time ones this changes nothing.
    let _ = nix::sys::prctl::set_timerslack(1);
    if code == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(code)) }
}

/// The calling thread's SCHED_FIFO priority, as the kernel has it.
pub(crate) fn priority() -> Option<u8> {
    // SAFETY: zero is a valid `sched_param`, and the pointer is valid for the call.
    let (policy, parameters) = unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        libc::sched_getparam(0, &raw mut parameters);
        (libc::sched_getscheduler(0), parameters)
    };
    (policy & !libc::SCHED_RESET_ON_FORK == libc::SCHED_FIFO).then_some(parameters.sched_priority as u8)
}

pub(crate) fn pin_to_cpu(cpu: usize) -> io::Result<()> {
    let mut cpus = CpuSet::new();
    cpus.set(cpu)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &cpus)?)
}
