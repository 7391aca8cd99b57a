//! A config to start from, for the first drive that a scan has found.

use super::survey::Device;
use crate::bus::coe::objects::*;
use crate::bus::coe::pdo::{Direction, Pdo};
use crate::config::Object;

/// The part that no scan can know. A marked value is a string, so `check` refuses it by name.
const MACHINE: &str = r#"# Replace each "FILL IN" with a number, then run `stillpoint check`.

[limits]
velocity_m_per_s = "FILL IN"
acceleration_m_per_s2 = "FILL IN"

[resonance]
slider_mass_kg = "FILL IN"
base_mass_kg = "FILL IN"
frequency_hz = "FILL IN"   # `stillpoint identify` measures these two
damping_ratio = "FILL IN"

[axis]
travel_min_m = "FILL IN"
travel_max_m = "FILL IN"
"#;

const OPTIONS: &str = "# limit_switches = true

# Without this table the encoder is taken to be absolute.
# [drive.homing]
# method = 17

[sensor]
kind = \"none\"";

/// Objects that are worth having in a PDO, the more valuable first.
const USEFUL_OUTPUTS: [Object; 4] = [TARGET, MODE, VELOCITY_OFFSET, FORCE_OFFSET];
const USEFUL_INPUTS: [Object; 5] = [POSITION, MODE_DISPLAY, DIGITAL_INPUTS, FORCE, ERROR_CODE];

/// TOML with the values that only the user knows marked, or `None` if no device is a drive.
pub fn starting_config(interface: &str, devices: &[Device]) -> Option<String> {
    let drive = devices.iter().find(|device| device.is_drive())?;
    let address = match drive.alias {
        0 => format!("position = {}", drive.position),
        alias => format!("alias = {alias}"),
    };
    Some(format!(
        "{MACHINE}
[bus]
interface = {}
cycle_us = 1000   # which nearly every drive takes; shorten it once the axis runs

[drive]
{address}
vendor_id = {:#X}
product_code = {:#X}
counts_per_m = \"FILL IN\"
{}{OPTIONS}",
        toml::Value::from(interface),
        drive.vendor_id,
        drive.product_code,
        mapping(drive)
    ))
}

/// A drive's fixed PDOs are sure to work, so they are preferred to mapping.
fn mapping(drive: &Device) -> String {
    let targets = [TARGET, INTERPOLATION_DATA];
    let positions = [POSITION, INTERNAL_POSITION];
    let outputs = best(drive, CONTROL_WORD, targets, &USEFUL_OUTPUTS);
    let inputs = best(drive, STATUS_WORD, positions, &USEFUL_INPUTS);
    let (Some((rx, target)), Some((tx, position))) = (outputs, inputs) else {
        let mode = if drive.can_map_pdos { "map" } else { "fixed" };
        let keys = [Direction::Outputs, Direction::Inputs].map(|way| mappable(drive, way));
        return format!("pdos = \"{mode}\"\n{}", keys.concat());
    };
    let mut keys = format!("pdos = \"fixed\"\nrx_pdos = [{rx:#06X}]\ntx_pdos = [{tx:#06X}]\n");
    if target != TARGET {
        keys += &format!("target_object = \"{target}\"\n");
    }
    if position != POSITION {
        keys += &format!("position_object = \"{position}\"\n");
    }
    keys
}

/// The key that names a PDO to map into, if the usual one will not do.
fn mappable(drive: &Device, direction: Direction) -> String {
    let mut pdos = drive.pdos.iter();
    match pdos.find(|pdo| drive.can_map_pdos && pdo.direction == direction && !pdo.fixed) {
        Some(pdo) if pdo.index != direction.first_pdo() => {
            format!("{} = [{:#06X}]\n", direction.config_key(), pdo.index)
        }
        _ => String::new(),
    }
}

/// Of the unchangeable PDOs that hold `word` and one of `positions`, the one with the most
/// that is `useful` and the least besides; and the position object that it holds.
fn best(
    drive: &Device,
    word: Object,
    positions: [Object; 2],
    useful: &[Object],
) -> Option<(u16, Object)> {
    let holds = |pdo: &Pdo, object: Object| pdo.entries.iter().any(|entry| entry.object == object);
    let unchangeable = drive
        .pdos
        .iter()
        .filter(|pdo| pdo.fixed || !drive.can_map_pdos);
    unchangeable
        .filter(|pdo| holds(pdo, word))
        .filter_map(|pdo| Some((pdo, positions.into_iter().find(|&at| holds(pdo, at))?)))
        .min_by_key(|(pdo, _)| {
            let lacks: Vec<_> = useful.iter().map(|&object| !holds(pdo, object)).collect();
            (lacks, pdo.entries.len())
        })
        .map(|(pdo, position)| (pdo.index, position))
}
