//! The bus against the virtual drive, in virtual time, with a small axis of its own.

mod any_drive;
mod axes;
mod bring_up;
mod esi;
mod faults;
mod firmware;
mod parsers;
mod pilot;
mod quirks;
mod real_time;
mod rig;
mod scan;
mod settings;
mod state;
