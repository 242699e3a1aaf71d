//! The built library and tool, driven from outside by real processes on ptys.
#![allow(dead_code, unused_imports)]

#[path = "../support/mod.rs"]
mod support;

mod commands;
mod high_speed;
