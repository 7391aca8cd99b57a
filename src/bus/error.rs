//! What can go wrong on the bus, in words, with what to try.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ethercrab::error::{Error, Item};
use ethercrab::{AlStatusCode, Command, EtherCrabWireRead, MainDevice};

use super::coe::pdo::{Direction, Entry};
use super::coe::sdo::SdoError;
use super::transport::link::LinkError;
use super::transport::register::{self, AlStatus};
use crate::config::{MAX_DEVICES, Object};

/// Why a bring-up failed, or process data ceased.
#[derive(Clone, Debug, thiserror::Error)]
pub enum BusError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("{}", ethercrab_words(*.0))]
    Ethercrab(#[from] Error),
    #[error(transparent)]
    Sdo(#[from] SdoError),
    #[error("sensor.object is {object}, but the inputs of device {position} hold {inputs}")]
    NoSensor {
        position: usize,
        object: Object,
        inputs: String,
    },
    #[error(
        "the drive has process data outside sync managers 2 and 3; take them out with \
         drive.startup_sdos"
    )]
    OtherSyncManagers,
    #[error(
        "{} is mapped as {bits} bits from bit {bit}, but must be {} bits from the start of a \
         byte; check its type, or choose another PDO", wanted.object, wanted.bits
    )]
    Misfit { wanted: Entry, bit: usize, bits: u8 },
    #[error(
        "{object} is not in the drive's PDOs, which hold {held}; choose others with drive.{}, or \
         set drive.pdos = \"map\"", direction.config_key()
    )]
    NotMapped {
        object: Object,
        held: String,
        direction: Direction,
    },
    #[error("the drive did not take a write to register {0:#06X}; it may be read-only")]
    RegisterRefused(u16),
    #[error("device {0} reports a link on none of its ports; check its cables")]
    NoLink(u16),
    #[error(
        "[{table}] names {wanted}, which {matches} of the {devices} devices have; \
         `stillpoint scan` lists them"
    )]
    NotNamed {
        table: &'static str,
        wanted: String,
        matches: usize,
        devices: usize,
    },
    #[error("device {position} ({name}) {text}; check [drive] against `stillpoint scan`")]
    WrongDevice {
        position: usize,
        name: String,
        text: String,
    },
    #[error(
        "{drives} of the {devices} devices are CiA 402 drives; choose one with drive.position or \
         drive.alias, as `stillpoint scan` lists them"
    )]
    NotOneDrive { drives: usize, devices: usize },
    #[error(
        "0x1C32:01 is {0}, so the drive does not follow SYNC0; write 2 to it (type u16) with \
         drive.startup_sdos, or set drive.require_sync = false"
    )]
    Unsynchronised(u16),
    #[error("device {0} flags an error")]
    Flagged(usize),
    #[error(
        "the working counter is {actual} where it should be {expected}; a device may have \
         restarted or lost its link"
    )]
    WorkingCounter { expected: u16, actual: u16 },
    #[error(
        "device {} is in {}; check the wake-up lateness, or raise bus.settle_ms", .0, .1.state_name()
    )]
    NotInOp(usize, AlStatus),
    #[error(
        "frames do not come back in time; check the cables and the wake-up lateness, or raise \
         bus.cycle_us"
    )]
    FramesLost,
    #[error(
        "device {} left OP for {}", .0, .1.state_name()
    )]
    LeftOp(usize, AlStatus),
    #[error(
        "drive.max_pdo_bytes leaves no room for {}; list more PDOs in drive.{}", .0, .1.config_key()
    )]
    NoRoom(Object, Direction),
    #[error("the EtherCAT stack panicked ({0}); check the wiring and each device's EEPROM")]
    Panicked(String),
    #[error(
        "{}: {}", .0, .1.join("; ")
    )]
    Explained(Box<Self>, Vec<String>),
    #[error("{0} failed: {1}")]
    During(String, Box<Self>),
}

impl BusError {
    /// Whether asking the devices anything more is pointless.
    pub fn is_unreachable(&self) -> bool {
        matches!(
            self,
            Self::Link(LinkError::Cancelled | LinkError::Unplugged(_) | LinkError::Silent)
        )
    }

    /// Adds what the devices themselves have to say.
    pub fn with(self, complaints: &[String]) -> Self {
        match complaints {
            [] => self,
            _ => Self::Explained(self.into(), complaints.to_vec()),
        }
    }

    /// Names the step that failed, unless the problem has nothing to do with the step.
    pub fn during(self, step: &str) -> Self {
        match self.is_unreachable() {
            true => self,
            false => Self::During(step.into(), self.into()),
        }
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

fn ethercrab_words(error: Error) -> String {
    match error {
        Error::WorkingCounter { expected, received } => format!(
            "{received} devices answered a command where {expected} should have; one may have \
             restarted, sent an emergency or lost its link"
        ),
        Error::Capacity(Item::SubDevice) => format!("there are more than {MAX_DEVICES} devices"),
        Error::PdiTooLong {
            max_length,
            desired_length,
        } => format!(
            "the devices have {desired_length} bytes of process data, and one frame takes \
             {max_length}; move some devices to another bus"
        ),
        Error::StateTransition => "a device did not change its state".into(),
        Error::Topology => "the wiring makes no sense; check that each cable runs from an OUT \
                            port to an IN port"
            .into(),
        Error::Eeprom(_) | Error::Wire(_) | Error::StringTooLong { .. } => format!(
            "a device's EEPROM or answer cannot be decoded ({error}); the vendor's tool can \
             rewrite the EEPROM"
        ),
        _ => error.to_string(),
    }
}

/// Asks every device why it flags an error, and puts the answers into words.
pub async fn complaints(main: &MainDevice<'_>) -> Result<Vec<String>, BusError> {
    let mut complaints = Vec::new();
    for position in 0..main.num_subdevices().min(MAX_DEVICES) as u16 {
        let read = |register| Command::aprd(position, register).ignore_wkc();
        let status = AlStatus(read(register::AL_STATUS).receive(main).await?);
        if status.has_error() {
            let code = read(register::AL_STATUS_CODE).receive::<u16>(main).await?;
            let meaning = AlStatusCode::unpack_from_slice(&code.to_le_bytes())
                .unwrap_or(AlStatusCode::Unknown(code));
            complaints.push(format!(
                "device {position} is in {} with AL status code {meaning}; {}",
                status.state_name(),
                al_advice(code)
            ));
        }
    }
    Ok(complaints)
}

/// The codes are those of ETG.1000.6, table 11.
fn al_advice(code: u16) -> &'static str {
    match code {
        0x0015..=0x0017 | 0x0050 | 0x0051 => {
            "its EEPROM may not match its firmware: rewrite it with the vendor's tool"
        }
        0x001D | 0x001E | 0x0024..=0x0026 => {
            "it rejects the PDO mapping: try drive.pdos = \"fixed\" with PDOs that \
             `stillpoint scan` lists, or drive.max_pdo_bytes"
        }
        0x001B => {
            "no frame reached it in time: check the cable and the wake-up lateness, or raise \
             bus.max_lost_frames"
        }
        0x001F => "try another drive.watchdog_us, or 0 to leave the watchdog alone",
        0x0019 | 0x001A | 0x002B..=0x002D | 0x0032..=0x0034 => {
            "frames and SYNC0 were out of step: check the wake-up lateness, raise bus.settle_ms, \
             or change bus.send_ahead_us"
        }
        0x0027 | 0x0028 | 0x0030 | 0x0037 => {
            "it wants other SYNC signals: look up its AssignActivate word, and if that is \
             0x0700 set drive.sync1_delay_us"
        }
        0x0035 | 0x0036 => {
            "it does not take this bus.cycle_us: many drives need a multiple of 125 or 250 µs"
        }
        0x0020 => "switch it off and on",
        _ => "look the code up in its manual",
    }
}
