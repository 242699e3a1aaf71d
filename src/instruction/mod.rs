//! The manuals' programming models, translated into protocol work.

pub(crate) mod ex485lnk;
pub(crate) mod line_word;
pub(crate) mod link;
pub(crate) mod special;
pub(crate) mod template;
