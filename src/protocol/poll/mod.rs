//! The polling engine that every request-and-reply master shares.

mod codec;

pub(crate) use codec::{Answer, Codec, Expect, MAX_WORDS, Request, Unfit, Verdict};
