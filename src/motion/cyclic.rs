//! What the bus asks of the code that it runs every cycle, and what it tells it.

use arrayvec::ArrayVec;

use super::io::{Outputs, Tick};

/// The bus thread's one client. The next frame waits for it, so it must not block.
pub trait Cyclic: Send {
    /// Called each cycle just before its frame, and at least every 20 ms while the bus is down.
    /// There is a tick and an output for each axis, in the config's order, all of one cycle.
    fn step(&mut self, ticks: &[Tick], timing: Timing, outputs: &mut [Outputs]);

    /// Asked after each step with the embedded drive, whose time stands still until it is true.
    /// Unlike `step`, it should block before it answers false, as it is asked again at once.
    fn may_advance(&mut self) -> bool;

    /// True takes the bus down in order and ends the thread.
    fn finished(&self) -> bool;

    /// News for people. It never comes between two steps that have feedback.
    fn report(&mut self, report: Report);

    /// The next SDO transfer that a user has asked for. Asked in the cycle, when none is under way.
    fn next_transfer(&mut self) -> Option<Transfer> {
        None
    }

    /// News from the drives' mailboxes, in the cycle.
    fn notice(&mut self, _notice: Notice) {}
}

/// How the thread is keeping up. Both are 0 while the bus is down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// How late this wake-up was.
    pub lateness_ns: u32,
    /// The previous cycle's own work, without system calls and the virtual drive.
    pub work_ns: u32,
}

/// News from the bus. A failure, warning or choice that merely repeats is reported once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    /// Every device is in OP, and feedback follows. `drives` has an entry for each axis.
    Operational {
        description: String,
        drives: Vec<DriveFacts>,
    },
    /// Why the bus is down, and what to try. It keeps trying by itself.
    Failed(String),
    /// Something that works less well than it could.
    Warning(String),
    /// What was chosen for a device from its description.
    Chosen(String),
}

/// What bring-up has read of one axis's drive. An object that the drive lacks is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DriveFacts {
    pub identity: DriveIdentity,
    /// Which of its drive's axes this is, if the drive has CiA 402's objects 0x800 apart for each.
    pub channel: Option<u8>,
    /// 0x6085, in counts/s² unless the vendor says otherwise.
    pub quick_stop_deceleration: Option<u32>,
    /// 0x6084, the ramp that some quick-stop options use instead.
    pub profile_deceleration: Option<u32>,
    /// 0x605A.
    pub quick_stop_option: Option<i16>,
    pub lacks_quick_stop: bool,
    /// 0x605E, or 0x8010:52 on Beckhoff's servo terminals: how the drive stops after a fault of its own.
    pub fault_reaction_option: Option<i16>,
    /// 0x6007: what the drive does when it loses the bus.
    pub abort_connection_option: Option<i16>,
    /// 0x6502.
    pub supported_modes: Option<u32>,
    /// 0x6098, after the config's start-up writes.
    pub homing_method: Option<i8>,
}

/// Which drive it is, as in its identity object 0x1018.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DriveIdentity {
    pub vendor_id: u32,
    pub product_code: u32,
    pub revision: u32,
    /// From the EEPROM, or from 0x1018:04 where the EEPROM has 0. It is 0 if the drive gives none.
    pub serial_number: u32,
}

/// The value of an object, as it is on the wire.
pub type ObjectBytes = ArrayVec<u8, 128>;

/// An SDO upload or download on an axis's drive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transfer {
    pub axis: usize,
    pub index: u16,
    pub subindex: u8,
    /// What to write; `None` reads.
    pub write: Option<ObjectBytes>,
}

/// Why a transfer failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TransferError {
    #[error("the drive refused with SDO abort code {code:#010x} ({meaning})")]
    Aborted { code: u32, meaning: &'static str },
    #[error("the object is longer than {} bytes", ObjectBytes::new().capacity())]
    TooLong,
    #[error(
        "the process data carry that object, so the next cycle would overwrite it; drive.startup_sdos sets what they send"
    )]
    Mapped,
    #[error("the drive's mailbox did not answer")]
    NoAnswer,
}

/// A CoE emergency message (CiA 301, 7.2.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Emergency {
    pub error_code: u16,
    pub error_register: u8,
    pub vendor_data: [u8; 5],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// From the drive of this axis; on a drive with several axes, the first of them.
    Emergency { axis: usize, emergency: Emergency },
    /// The end of the last transfer. Each that was taken gets one, also if the bus goes down.
    Transferred(Result<ObjectBytes, TransferError>),
}
