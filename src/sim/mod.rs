//! Stations and buses in virtual time.

#[cfg(test)]
mod bench;
mod host;
#[cfg(test)]
pub(crate) mod vectors;

#[cfg(test)]
pub(crate) use bench::Bench;
pub(crate) use host::PlainHost;
