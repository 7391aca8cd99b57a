//! Why the bus is down.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ethercrab::error::Error;
use ethercrab::{Command, MainDevice};

use super::device_error::{DeviceError, Label, ethercrab_words};
use super::transport::link::LinkError;
use super::transport::register::{self, AlStatus};

/// Why a bring-up failed, or process data ceased.
#[derive(Clone, Debug, thiserror::Error)]
pub enum BusError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("{}", ethercrab_words(*.0))]
    Ethercrab(#[from] Error),
    #[error("the EtherCAT stack panicked ({0}); check the wiring and each device's EEPROM")]
    Panicked(String),
    #[error("{}: {}", .0, .1.explain(.0))]
    Device(Box<Label>, DeviceError),
    #[error("device {0}: {1}")]
    At(usize, Box<Self>),
    #[error("device {0} reports a link on none of its ports; check its cables")]
    NoLink(u16),
    #[error(
        "[{table}] names {wanted}, which {matches} of the {devices} devices have; \
         `stillpoint scan` lists them"
    )]
    NotNamed {
        table: String,
        wanted: String,
        matches: usize,
        devices: usize,
    },
    #[error(
        "{drives} of the {devices} devices are CiA 402 drives; choose one with drive.position or \
         drive.alias, as `stillpoint scan` lists them"
    )]
    SeveralDrives { drives: usize, devices: usize },
    #[error(
        "no CiA 402 axis is left for [{table}]: the {devices} devices have {axes} in all; check \
         the drives' power and cables against `stillpoint scan`"
    )]
    NoAxisLeft {
        table: String,
        axes: usize,
        devices: usize,
    },
    #[error(
        "the devices have {0} bytes of process data, which one frame cannot take; leave some in \
         PRE-OP with [[bus.devices]], or move them to another bus"
    )]
    FrameTooLong(usize),
    #[error("device {0} flags an error")]
    Flagged(usize),
    #[error(
        "the working counter is {actual} where it should be {expected}; a device may have \
         restarted or lost its link"
    )]
    WorkingCounter { expected: u16, actual: u16 },
    #[error(
        "frames do not come back in time; check the cables and the wake-up lateness, or raise \
         bus.cycle_us"
    )]
    FramesLost,
    #[error("device {} left OP for {}", .0, .1.state_name())]
    LeftOp(usize, AlStatus),
    #[error("{}: {}", .0, .1.join("; "))]
    Explained(Box<Self>, Vec<String>),
    #[error("{0} failed: {1}")]
    During(&'static str, Box<Self>),
}

impl BusError {
    /// Whether asking the devices anything more is pointless.
    pub fn is_unreachable(&self) -> bool {
        use LinkError::{Cancelled, Silent, Unplugged};
        matches!(self, Self::Link(Cancelled | Unplugged(_) | Silent))
    }

    /// Whether it holds a device's own reason already.
    pub fn names_device(&self) -> bool {
        match self {
            Self::During(_, cause) => cause.names_device(),
            other => matches!(other, Self::Device(..)),
        }
    }

    /// Adds what the devices themselves have to say.
    pub fn with(self, complaints: Vec<String>) -> Self {
        match complaints.is_empty() {
            true => self,
            false => Self::Explained(self.into(), complaints),
        }
    }

    /// Names the step that failed, unless the error has nothing to do with the step.
    pub fn during(self, step: &'static str) -> Self {
        match self.is_unreachable() {
            true => self,
            false => Self::During(step, self.into()),
        }
    }
}

impl Label {
    pub fn blame(&self, error: impl Into<DeviceError>) -> BusError {
        BusError::Device(self.clone().into(), error.into())
    }
}

/// ethercrab asserts things about what devices answer. That must not end the daemon.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, BusError>) -> Result<T, BusError> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(BusError::Panicked(text.unwrap_or("no message").into()))
    })
}

/// Asks each of `devices` why it flags an error, and puts the answers into words.
pub async fn complaints(main: &MainDevice<'_>, devices: &[Label]) -> Result<Vec<String>, BusError> {
    let mut complaints = Vec::new();
    for device in devices {
        let read = |register| Command::aprd(device.position as u16, register).ignore_wkc();
        let status = AlStatus(read(register::AL_STATUS).receive(main).await?);
        if status.has_error() {
            let code = read(register::AL_STATUS_CODE).receive(main).await?;
            complaints.push(
                device
                    .blame(DeviceError::Refused { status, code })
                    .to_string(),
            );
        }
    }
    Ok(complaints)
}
