//! The devices that a segment can hold.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::clock::Clock;
use super::dictionary::{Access, Dictionary, Key, Object, key, key_of_axis};
use super::eeprom::{self, Channel, Description, Pdo, Purpose};
use super::state::Demands;
use super::{Device, SensorInput};
use crate::config::{Neighbour, SimSettings};

/// The largest EEPROM that the standard allows, 4 Mbit.
const MAX_IMAGE_BYTES: u64 = 512 * 1024;
const MAILBOX_BYTES: u16 = 128;

const DISPLACEMENT: Key = key(0x2100, 0);
const ACCELERATION: Key = key(0x2101, 0);
/// Where a Kollmorgen AKD has its analogue input.
const AKD_ANALOGUE_INPUT: Key = key(0x3470, 4);

/// A drive with the objects of each of its axes' servos.
pub fn drive(settings: &SimSettings, axes: Vec<Vec<Object>>) -> Result<Device, String> {
    let sensors = [DISPLACEMENT, ACCELERATION].map(|key| Object::new(key, 4, Access::Input, 0));
    let axis_count = axes.len();
    let objects = (axes.into_iter().enumerate())
        .flat_map(|(axis, objects)| {
            objects
                .into_iter()
                .chain(sensors)
                .map(move |o| o.of_axis(axis))
        })
        .collect();
    let load = |image: Vec<u8>| {
        let description = Description::parse(&image)?;
        let dictionary = Dictionary::new(&description, objects)?;
        Ok((image, description, dictionary))
    };
    let (mut image, description, dictionary) = match &settings.eeprom {
        Some(path) => (read_image(path).and_then(load))
            .map_err(|cause| format!("sim.eeprom {} is unusable: {cause}", path.display()))?,
        None => load(with_axes(own_drive(settings.fixed_pdos), axis_count).to_image())?,
    };
    if settings.alias != 0 {
        eeprom::set_alias(&mut image, settings.alias);
    }
    // An arbitrary time since power-on, so that no MainDevice gets by on equal clocks.
    let clock = Clock::new(settings.clock_bits, settings.clock_drift_ppm, 1_234_567_891);
    let mut device = Device::new(image, description, dictionary, Some(clock));
    device.demands = Some(Demands::from(settings));
    device.sensor_inputs = &[
        (DISPLACEMENT, SensorInput::Displacement),
        (ACCELERATION, SensorInput::Acceleration),
        (AKD_ANALOGUE_INPUT, SensorInput::CoarseDisplacement),
    ];
    Ok(device)
}

fn read_image(path: &Path) -> Result<Vec<u8>, String> {
    let mut image = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_IMAGE_BYTES + 1).read_to_end(&mut image))
        .map_err(|error| error.to_string())?;
    if image.len() as u64 > MAX_IMAGE_BYTES {
        return Err(format!("it has more than {MAX_IMAGE_BYTES} bytes"));
    }
    Ok(image)
}

#[rustfmt::skip]
pub fn own_drive(fixed: bool) -> Description {
    use Purpose::{Inputs, Outputs};
    let pdos = if fixed {
        vec![
            pdo(0x1600, Outputs, true, &[
                0x6040_0010, 0x60B8_0010, 0x607A_0020, 0x60FF_0020, 0x60B1_0020, 0x60B2_0010,
            ]),
            pdo(0x1A00, Inputs, true, &[
                0x6041_0010, 0x0000_0010, 0x6064_0020, 0x60B9_0010, 0x6077_0010, 0x60F4_0020,
                0x60FD_0020, 0x2100_0020,
            ]),
        ]
    } else {
        vec![
            pdo(0x1600, Outputs, false, &[0x6040_0010, 0x607A_0020, 0x6060_0008]),
            pdo(0x1601, Outputs, false, &[]),
            pdo(0x1A00, Inputs, false, &[
                0x6041_0010, 0x6064_0020, 0x6061_0008, 0x603F_0010, 0x6077_0010, 0x2100_0020,
            ]),
            pdo(0x1A01, Inputs, false, &[]),
        ]
    };
    describe("stillpoint-drive", 0x402, coe_channels(), pdos)
}

/// Repeats the PDOs for each further axis, 0x10 higher.
fn with_axes(mut description: Description, count: usize) -> Description {
    let of_axis = |pdo: &Pdo, axis: usize| Pdo {
        index: pdo.index + 0x10 * axis as u16,
        entries: (pdo.entries.iter())
            .map(|entry| key_of_axis(axis, entry >> 8) << 8 | entry & 0xFF)
            .collect(),
        ..*pdo
    };
    description.pdos = (0..count)
        .flat_map(|axis| description.pdos.iter().map(move |pdo| of_axis(pdo, axis)))
        .collect();
    description
}

pub fn neighbour(kind: Neighbour) -> Result<Device, String> {
    let digital = |name, product, index, purpose, entry| {
        let channels = vec![channel(purpose, 0x1000, 1)];
        let pdos = vec![pdo(index, purpose, true, &[entry])];
        describe(name, product, channels, pdos)
    };
    let description = match kind {
        Neighbour::Coupler => describe("coupler", 1, Vec::new(), Vec::new()),
        Neighbour::DigitalInput => {
            digital("digital-input", 2, 0x1A00, Purpose::Inputs, 0x6000_0108)
        }
        Neighbour::DigitalOutput => {
            digital("digital-output", 3, 0x1600, Purpose::Outputs, 0x7000_0108)
        }
        Neighbour::AnalogueInput => {
            let entries = [0x6000_0110, 0x6000_1120, 0x6010_1120];
            let pdos = vec![pdo(0x1A00, Purpose::Inputs, true, &entries)];
            describe("analogue-input", 4, coe_channels(), pdos)
        }
    };
    let clock = (kind == Neighbour::Coupler).then(|| Clock::new(64, -15.0, 9_876_543_210));
    let dictionary = Dictionary::new(&description, Vec::new())?;
    let mut device = Device::new(description.to_image(), description, dictionary, clock);
    if kind == Neighbour::AnalogueInput {
        device.sensor_inputs = &const {
            [
                (key(0x6000, 0x11), SensorInput::Displacement),
                (key(0x6010, 0x11), SensorInput::Acceleration),
            ]
        };
    }
    Ok(device)
}

/// Vendor 0 belongs to nobody.
fn describe(name: &str, product: u32, channels: Vec<Channel>, pdos: Vec<Pdo>) -> Description {
    Description {
        name: name.into(),
        identity: [0, product, 1, 0],
        channels,
        pdos,
    }
}

fn coe_channels() -> Vec<Channel> {
    vec![
        channel(Purpose::Requests, 0x1000, MAILBOX_BYTES),
        channel(Purpose::Replies, 0x1080, MAILBOX_BYTES),
        channel(Purpose::Outputs, 0x1100, 0),
        channel(Purpose::Inputs, 0x1400, 0),
    ]
}

fn channel(purpose: Purpose, start: u16, length: u16) -> Channel {
    Channel {
        purpose,
        start,
        length,
    }
}

fn pdo(index: u16, purpose: Purpose, fixed: bool, entries: &[u32]) -> Pdo {
    Pdo {
        index,
        purpose,
        assigned: !entries.is_empty(),
        fixed,
        entries: entries.to_vec(),
    }
}
