//! Stops a slave from answering its own echo without end.
//!
//! Some replies equal their requests. Until the port has sent another kind, an echo that an adapter has
//! delayed looks just like a master that repeats itself, and only leaving one unanswered tells them apart.

use crate::protocol::settings::Echo;
use crate::protocol::{Context, Event};

/// Prompt copies of our reply that are answered in a row.
const COPIES_ANSWERED: u8 = 8;

#[derive(Default)]
pub(super) struct EchoGuard {
    /// No frame has come since our last reply.
    is_reply_last: bool,
    copies: u8,
    /// A reply of ours was followed by no copy, so echoes do not get this far.
    is_settled: bool,
    has_warned: bool,
}

impl EchoGuard {
    pub fn replied(&mut self) {
        self.is_reply_last = true;
    }

    /// Judges each good frame; `is_copy` says whether it equals our last reply.
    pub fn is_looping(&mut self, is_copy: impl FnOnce() -> bool, cx: &mut Context) -> bool {
        if !std::mem::take(&mut self.is_reply_last)
            || self.is_settled
            || cx.wire.settings.echo != Echo::Detect
        {
            return false;
        }
        self.is_settled = cx.now > cx.wire.sent_until() + cx.wire.longest_pause() || !is_copy();
        self.copies = (self.copies + 1) % (COPIES_ANSWERED + 1);
        let is_looping = !self.is_settled && self.copies == 0;
        if is_looping && !std::mem::replace(&mut self.has_warned, true) {
            cx.host.post(Event::warning(format_args!(
                "each reply comes straight back as a request; set echo = true if the adapter hears itself, \
                 or echo = false if the master does repeat one write"
            )));
        }
        is_looping
    }
}
