//! One pure step a cycle, for all axes: inputs and commands in, outputs and events out.
//!
//! An [`axis`] keeps one CiA 402 drive in the right state and watches it. The [`group`] runs the
//! moves, each on one or more axes. Nothing here reads a clock, allocates or frees once it is
//! built. Time is the cycle number in the [`Tick`], so a late or lost cycle skips a setpoint and
//! never stretches a move.

mod axis;
mod axis_set;
mod cyclic;
mod fault;
mod group;
mod io;
mod messages;
mod moves;
mod parameters;
mod snapshot;

pub use axis_set::{AxisSet, MAX_AXES};
pub use cyclic::{
    Cyclic, DriveFacts, DriveIdentity, Emergency, Notice, ObjectBytes, Report, Timing, Transfer,
    TransferError,
};
pub use fault::Fault;
pub use group::Group;
pub use io::{Feedback, Inputs, Miss, OperationMode, Outage, Outputs, Tick};
pub use messages::{Command, Event, Interruption, Outcome};
pub use moves::{Braking, EndCondition, Leg, Move, Path, PathBounds, Purpose, Segment, Takeover};
pub use parameters::{HomingMethod, Parameters, Scale, WATCHDOG_MARGIN_CYCLES};
pub use snapshot::{Activity, Measurement, Snapshot};
