//! The manuals' programming models, translated into protocol work.

pub(crate) mod ex485lnk;
pub(crate) mod template;
