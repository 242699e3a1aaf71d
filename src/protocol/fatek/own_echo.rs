//! Tells a request from the echo of a reply that reads as one.
//!
//! The reply to a run is, byte for byte, a stop. The driver's filter passes such a copy while it has
//! not seen the line echo, and after noise, so the slave has to judge it too.

use super::frame::Packet;
use super::request::{self, RUN_STOP};
use crate::protocol::settings::Echo;
use crate::protocol::{Frame, Reply, Wire};
use crate::time::Instant;

/// What may follow a reply of ours.
pub(super) fn kind_of(reply: Packet) -> Reply {
    if request::is_request(reply.command, reply.data) { Reply::MayRepeat } else { Reply::Differs }
}

#[derive(Default)]
pub(super) struct OwnEcho {
    /// Our last reply, while its echo may still come.
    awaited: Option<(Frame, Reply)>,
    has_heard_noise: bool,
    /// Whether echoes get this far, as shown by a reply that no request could equal.
    gets_through: Option<bool>,
}

impl OwnEcho {
    pub fn sent(&mut self, reply: &Frame, kind: Reply) {
        (self.awaited, self.has_heard_noise) = (Some((reply.clone(), kind)), false);
    }

    pub fn noise(&mut self) {
        self.has_heard_noise = true;
    }

    /// Judges each good frame, in order. In doubt it is an echo, which costs the master one retry.
    pub fn claims(&mut self, heard: Packet, wire: &Wire) -> bool {
        let Some((sent, kind)) = &self.awaited else { return false };
        let (is_copy, kind) = (Packet::open(sent) == Some(heard), *kind);
        let is_likely = self.gets_through.unwrap_or(match wire.settings.echo {
            Echo::Detect => true,
            Echo::Present => false,
            // A mistake in the station file must not stop a machine.
            Echo::Absent => heard.command == RUN_STOP,
        });
        self.settle(is_copy);
        is_copy && (kind == Reply::Differs || is_likely || self.has_heard_noise)
    }

    /// Stops waiting once the echo is overdue and `is_idle`, and says when to look again.
    pub fn expire(&mut self, now: Instant, is_idle: bool, wire: &Wire) -> Instant {
        let overdue_at = wire.sent_until() + wire.longest_pause();
        if self.awaited.is_some() && is_idle {
            if now < overdue_at {
                return overdue_at;
            }
            self.settle(false);
        }
        Instant::NEVER
    }

    fn settle(&mut self, has_come: bool) {
        if let Some((_, Reply::Differs)) = self.awaited.take()
            && (has_come || !self.has_heard_noise)
        {
            self.gets_through = Some(has_come);
        }
    }
}
