//! What can go wrong on the bus, in words, with what to try.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ethercrab::error::{Error, Item};
use ethercrab::{AlStatusCode, Command, EtherCrabWireRead, MainDevice};

use super::register::{self, AlStatus};
use super::sdo::SdoError;
use crate::config::MAX_DEVICES;

/// Why a bring-up failed, or process data ceased.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Problem {
    #[error("the bus was told to finish")]
    Cancelled,
    #[error("{0}")]
    Unplugged(String),
    #[error(
        "no EtherCAT device answers; check the drive's power, that the cable is in its IN port, \
         and bus.interface"
    )]
    Silent,
    #[error("{}", stuck(*register))]
    Stuck { register: u16 },
    #[error("{}", ethercrab_words(*.0))]
    Ethercrab(#[from] Error),
    #[error(transparent)]
    Sdo(#[from] SdoError),
    #[error("{0}")]
    Said(String),
}

impl Problem {
    /// Whether asking the devices anything more is pointless.
    pub fn is_unreachable(&self) -> bool {
        matches!(self, Self::Cancelled | Self::Unplugged(_) | Self::Silent)
    }

    /// Adds what the devices themselves have to say.
    pub fn with(self, complaints: &[String]) -> Self {
        match complaints {
            [] => self,
            _ => Self::Said(format!("{self}: {}", complaints.join("; "))),
        }
    }

    /// Names the step that failed, unless the problem has nothing to do with the step.
    pub fn during(self, step: &str) -> Self {
        match self.is_unreachable() {
            true => self,
            false => Self::Said(format!("{step} failed: {self}")),
        }
    }
}

/// ethercrab asserts things about what devices answer. That must not end the daemon.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(Problem::Said(format!(
            "the EtherCAT stack panicked ({}); check the wiring and each device's EEPROM",
            text.unwrap_or("no message")
        )))
    })
}

fn stuck(polled: u16) -> &'static str {
    match polled {
        register::AL_STATUS => "a device did not change its state",
        register::EEPROM_CONTROL => "a device's EEPROM stays busy; switch the device off and on",
        _ => "a device does not serve its mailbox; switch it off and on",
    }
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
        Error::StateTransition => stuck(register::AL_STATUS).into(),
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
pub async fn complaints(main: &MainDevice<'_>) -> Result<Vec<String>, Problem> {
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
