//! A config to start from, for the drives that a scan has found.

use super::listing::ListedDevice;
use crate::bus::startup::keys::Keys;
use crate::bus::startup::mapping::AxisPdos;
use crate::config::{DeviceSettings, DeviceState};
use crate::motion::MAX_AXES;

pub const CYCLE_US: u32 = 1000;
const NAMES: [&str; MAX_AXES] = ["x", "y", "z", "a", "b", "c", "u", "v"];

/// Whether it is stillpoint's own virtual drive.
pub fn has_virtual_sensor(device: &ListedDevice) -> bool {
    (device.vendor_id, device.product_code) == (0, 0x402)
}

/// TOML with the values that only the user knows marked, or `None` if no device is a usable drive.
/// A marked value is a string, so `check` refuses it by name.
pub fn starting_config(interface: &str, devices: &[ListedDevice]) -> Option<String> {
    let axes = devices
        .iter()
        .flat_map(|device| device.usable_axes.iter().map(move |it| (device, it)));
    let axes: Vec<_> = axes.take(MAX_AXES).collect();
    let mut text = format!(
        "# Replace each \"FILL IN\" with a number, then run `stillpoint check`.

[bus]
interface = {}
cycle_us = {CYCLE_US}   # which nearly every drive takes; shorten it once the axis runs
",
        toml::Value::from(interface)
    );
    for device in devices {
        let is_used = axes.iter().any(|it| it.0.position == device.position);
        let keys = match device.usable_axes.is_empty() {
            true => Keys::of_device(&device.settings),
            false => Keys::of_device(&DeviceSettings {
                state: DeviceState::PreOp,
                ..Default::default()
            }),
        };
        if !is_used && !keys.0.is_empty() {
            text += &format!(
                "\n[[bus.devices]]   # {}\n{}\n{}\n",
                device.name,
                address(device),
                keys.0.join("\n")
            );
        }
    }
    for (name, &(device, axis)) in NAMES.iter().zip(&axes) {
        text += &tables((axes.len() > 1).then_some(name), device, axis);
    }
    (!axes.is_empty()).then_some(text)
}

fn address(device: &ListedDevice) -> String {
    match device.alias {
        0 => format!("position = {}", device.position),
        alias => format!("alias = {alias}"),
    }
}

fn tables(name: Option<&str>, device: &ListedDevice, axis: &AxisPdos) -> String {
    let prefix = name.map_or(String::new(), |name| format!("axes.{name}."));
    let own = name.map_or("axis".into(), |name| format!("axes.{name}"));
    let mut keys = vec![address(device)];
    keys.extend((device.axes > 1).then(|| format!("channel = {}", axis.channel.number)));
    keys.push(format!("vendor_id = {:#X}", device.vendor_id));
    keys.push(format!("product_code = {:#X}", device.product_code));
    keys.push("counts_per_m = \"FILL IN\"".into());
    keys.extend(Keys::of_axis(axis).0);
    if axis.channel.number == 0 {
        keys.extend(Keys::of_device(&device.settings).0);
    }
    let keys = keys.join("\n");
    let sensor = match axis.sensors.first() {
        Some(it) => format!("\"displacement\"\nobject = \"{}\"\nscale = 1e-9", it.object),
        None => "\"none\"".into(),
    };
    format!(
        r#"
[{prefix}limits]
velocity_m_per_s = "FILL IN"
acceleration_m_per_s2 = "FILL IN"

[{prefix}resonance]
slider_mass_kg = "FILL IN"
base_mass_kg = "FILL IN"
frequency_hz = "FILL IN"   # `stillpoint identify` measures these two
damping_ratio = "FILL IN"

[{own}]
travel_min_m = "FILL IN"
travel_max_m = "FILL IN"

[{prefix}drive]
{keys}
# limit_switches = true

# Without this table the encoder is taken to be absolute.
# [{prefix}drive.homing]
# method = 17

[{prefix}sensor]
kind = {sensor}
"#
    )
}
