//! The project's own devices: the drive, and its neighbours on the bus.

use super::clock::Clock;
use super::demands::{SYNC0, SYNC0_AND_SYNC1};
use super::eeprom;
use super::firmware::Device;
use super::object::{Access, Object, key};
use super::objects::Objects;
use super::sensor_input::SensorInput;
use crate::bus::description::Direction::{self, Inputs, Outputs};
use crate::bus::description::{
    ClockMode, Coe, Description, Entry, Fmmu, Identity, Pdo, Protocols, SyncManager,
    SyncManagerKind, SyncSignal,
};
use crate::config::{Neighbour, SimSettings};

const MAILBOX_BYTES: u16 = 128;
/// From one axis to the next: CiA 402's step for objects, and ours for PDOs.
pub const AXIS_INDEX_STEP: u16 = 0x800;
const AXIS_PDO_STEP: u16 = 0x10;

/// The project's own drive with this many axes.
pub fn drive(settings: &SimSettings, axes: usize) -> Description {
    describe(
        "stillpoint-drive",
        0x402,
        coe_managers(),
        drive_pdos(settings, axes),
    )
}

pub fn drive_pdos(settings: &SimSettings, axes: usize) -> Vec<Pdo> {
    let first = first_axis_pdos(settings);
    let for_axis = |axis: u16| {
        let mut pdos = first.clone();
        for pdo in &mut pdos {
            pdo.index += axis * AXIS_PDO_STEP;
            for entry in pdo.entries.iter_mut().filter(|entry| !entry.is_padding()) {
                entry.object.index += axis * AXIS_INDEX_STEP;
            }
        }
        pdos
    };
    (0..axes as u16).flat_map(for_axis).collect()
}

#[rustfmt::skip]
fn first_axis_pdos(settings: &SimSettings) -> Vec<Pdo> {
    if settings.quirks.pdo_for_each_object {
        // As on Beckhoff's terminals, the default assignment is for velocity mode.
        let each = |first: u16, direction, words: &[u32]| -> Vec<Pdo> {
            (0..).zip(words).map(|(n, &word)| {
                let pdo = fixed(first + n, direction, &[word]);
                Pdo { sync_manager: pdo.sync_manager.filter(|_| n < 2), ..pdo }
            }).collect()
        };
        return [
            each(0x1600, Outputs, &[
                0x6040_0010, 0x60FF_0020, 0x607A_0020, 0x6060_0008, 0x60B1_0020, 0x60B2_0010,
            ]),
            each(0x1A00, Inputs, &[
                0x6041_0010, 0x6064_0020, 0x6061_0008, 0x603F_0010, 0x6077_0010, 0x60F4_0020,
                0x60FD_0020, 0x2100_0020,
            ]),
        ].concat();
    }
    if settings.fixed_pdos {
        return vec![
            fixed(0x1600, Outputs, &[
                0x6040_0010, 0x60B8_0010, 0x607A_0020, 0x60FF_0020, 0x60B1_0020, 0x60B2_0010,
            ]),
            fixed(0x1A00, Inputs, &[
                0x6041_0010, 0x0000_0010, 0x6064_0020, 0x60B9_0010, 0x6077_0010, 0x60F4_0020,
                0x60FD_0020, 0x2100_0020,
            ]),
        ];
    }
    // A drive with short PDOs has more of them.
    let count = if settings.quirks.max_pdo_bytes.is_some() { 4 } else { 2 };
    let mappable = |first: u16, direction, words: &[u32]| -> Vec<Pdo> {
        let filled = Pdo { fixed: false, ..fixed(first, direction, words) };
        [filled].into_iter().chain((1..count).map(|n| Pdo::new(first + n, direction))).collect()
    };
    [
        mappable(0x1600, Outputs, &[0x6040_0010, 0x607A_0020, 0x6060_0008]),
        mappable(0x1A00, Inputs, &[
            0x6041_0010, 0x6064_0020, 0x6061_0008, 0x603F_0010, 0x6077_0010, 0x2100_0020,
        ]),
    ].concat()
}

pub fn neighbour(kind: Neighbour) -> Device {
    let description = describe_neighbour(kind);
    let clock = match kind {
        Neighbour::Coupler => Some(Clock::new(64, -15.0, 9_876_543_210)),
        Neighbour::NarrowClockCoupler => Some(Clock::new(32, -15.0, 9_876_543_210)),
        Neighbour::SynchronisedTerminal => Some(Clock::new(64, 10.0, 5_432_109_876)),
        Neighbour::OversamplingInput => Some(Clock::new(32, 10.0, 5_432_109_876)),
        _ => None,
    };
    let setting = key(0x8000, 1);
    let firmware = (kind == Neighbour::ConfiguredTerminal)
        .then(|| Object::new(setting, 2, Access::Setting(|_| true), 0));
    let objects = Objects::new(&description, firmware.into_iter().collect(), false);
    let image = eeprom::image(&description, 0);
    let mut device = Device::new(
        description,
        image,
        objects.into_dictionary(Vec::new()),
        clock,
    );
    device.demands.activation_mask = SYNC0_AND_SYNC1;
    match kind {
        Neighbour::SynchronisedTerminal => device.demands.clock_modes = vec![clock_mode(SYNC0)],
        Neighbour::OversamplingInput => {
            device.demands.clock_modes = [0, SYNC0_AND_SYNC1].map(clock_mode).into();
            device.samples_on_pulses = true;
        }
        Neighbour::ConfiguredTerminal => device.demands.written = vec![(setting, Some(1))],
        Neighbour::MuteTerminal => device.mailbox.first_delay_ns = u64::MAX,
        _ => {}
    }
    if matches!(
        kind,
        Neighbour::AnalogueInput | Neighbour::OversamplingInput
    ) {
        device.sensor_inputs = vec![
            SensorInput::displacement(key(0x6000, 0x11)),
            SensorInput::acceleration(key(0x6010, 0x11)),
        ];
    }
    device
}

fn describe_neighbour(kind: Neighbour) -> Description {
    const ANALOGUE: [u32; 3] = [0x6000_0110, 0x6000_1120, 0x6010_1120];
    let plain = |name, product, index, direction: Direction, words: &[u32]| {
        let pdo = Pdo {
            sync_manager: Some(0),
            ..fixed(index, direction, words)
        };
        let manager = manager(direction.into(), 0x1000, pdo.bits() as u16 / 8);
        describe(name, product, vec![manager], vec![pdo])
    };
    let with_coe = |name, product, words: &[u32]| {
        describe(
            name,
            product,
            coe_managers(),
            vec![fixed(0x1A00, Inputs, words)],
        )
    };
    match kind {
        Neighbour::Coupler => describe("coupler", 1, Vec::new(), Vec::new()),
        Neighbour::DigitalInput => plain("digital-input", 2, 0x1A00, Inputs, &[0x6000_0108]),
        Neighbour::DigitalOutput => plain("digital-output", 3, 0x1600, Outputs, &[0x7000_0108]),
        Neighbour::AnalogueInput => with_coe("analogue-input", 4, &ANALOGUE),
        Neighbour::NarrowClockCoupler => {
            describe("narrow-clock-coupler", 5, Vec::new(), Vec::new())
        }
        Neighbour::SynchronisedTerminal => with_coe("synchronised-terminal", 6, &[0x6000_0110]),
        Neighbour::OversamplingInput => Description {
            clock_modes: vec![clock_mode(0x0730)],
            ..plain("oversampling-input", 7, 0x1A00, Inputs, &ANALOGUE)
        },
        Neighbour::ConfiguredTerminal => with_coe("configured-terminal", 8, &[0x6000_0110]),
        Neighbour::MuteTerminal => with_coe("mute-terminal", 9, &[0x6000_0110]),
    }
}

/// A mode in which the signals have the period of the bus.
pub fn clock_mode(assign_activate: u16) -> ClockMode {
    let signal = |factor| SyncSignal {
        factor,
        ..SyncSignal::default()
    };
    ClockMode {
        name: String::new(),
        assign_activate,
        sync0: signal(1),
        sync1: signal(-1),
    }
}

/// Vendor 0 belongs to nobody.
fn describe(name: &str, product: u32, managers: Vec<SyncManager>, pdos: Vec<Pdo>) -> Description {
    let has_mailbox = managers
        .iter()
        .any(|it| it.kind == SyncManagerKind::MailboxOut);
    let fmmu = |manager: &SyncManager| match manager.kind {
        SyncManagerKind::Outputs => Some(Fmmu::Outputs),
        SyncManagerKind::Inputs => Some(Fmmu::Inputs),
        _ => None,
    };
    Description {
        identity: Identity {
            vendor_id: 0,
            product_code: product,
            revision: 1,
        },
        name: name.into(),
        mailbox: Protocols {
            coe: has_mailbox.then_some(Coe {
                pdo_assign: true,
                pdo_config: pdos.iter().any(|pdo| !pdo.fixed),
                complete_access: false,
            }),
            soe: false,
        },
        fmmus: managers.iter().filter_map(fmmu).collect(),
        sync_managers: managers,
        pdos,
        ..Description::default()
    }
}

fn coe_managers() -> Vec<SyncManager> {
    vec![
        manager(SyncManagerKind::MailboxOut, 0x1000, MAILBOX_BYTES),
        manager(SyncManagerKind::MailboxIn, 0x1080, MAILBOX_BYTES),
        manager(SyncManagerKind::Outputs, 0x1100, 0),
        manager(SyncManagerKind::Inputs, 0x1400, 0),
    ]
}

fn manager(kind: SyncManagerKind, start: u16, default_bytes: u16) -> SyncManager {
    SyncManager {
        kind,
        start,
        default_bytes,
        max_bytes: None,
        control: match kind {
            SyncManagerKind::MailboxOut => 0x26,
            SyncManagerKind::MailboxIn => 0x22,
            SyncManagerKind::Outputs => 0x64,
            SyncManagerKind::Inputs | SyncManagerKind::Unused => 0x20,
        },
        enabled: true,
    }
}

/// A fixed PDO that is assigned, on a device with a mailbox.
fn fixed(index: u16, direction: Direction, words: &[u32]) -> Pdo {
    Pdo {
        sync_manager: Some(if direction == Outputs { 2 } else { 3 }),
        fixed: true,
        entries: words.iter().copied().map(Entry::from_word).collect(),
        ..Pdo::new(index, direction)
    }
}
