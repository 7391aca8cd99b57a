//! Frames on a wire, and the link that carries them for ethercrab.

pub mod frame;
pub mod link;
pub mod register;
pub mod socket;
pub mod sys;
pub mod ticker;
pub mod wire;
