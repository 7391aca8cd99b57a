//! Choices, written as the config keys that state them.

use super::mapping::AxisPdos;
use crate::bus::coe::objects::{Channel, Numbering, Role};
use crate::config::{DeviceSettings, DeviceState, PdoMode, SdoWrite, Transition};

/// Lines of TOML, each `key = value`.
#[derive(Clone, Debug, Default)]
pub struct Keys(pub Vec<String>);

impl Keys {
    fn add(&mut self, key: &str, value: Option<impl ToString>) {
        self.0
            .extend(value.map(|it| format!("{key} = {}", it.to_string())));
    }

    fn add_list<T>(&mut self, key: &str, items: &[T], show: impl Fn(&T) -> String) {
        let items: Vec<_> = items.iter().map(show).collect();
        let list = match items.first() {
            Some(first) if first.starts_with('{') => {
                format!("[\n    {},\n]", items.join(",\n    "))
            }
            _ => format!("[{}]", items.join(", ")),
        };
        self.add(key, (!items.is_empty()).then_some(list));
    }

    fn add_pdos(&mut self, rx: &[u16], tx: &[u16]) {
        self.add_list("rx_pdos", rx, |it| format!("{it:#06X}"));
        self.add_list("tx_pdos", tx, |it| format!("{it:#06X}"));
    }

    /// An axis's PDOs, and its objects where they are not CiA 402's for its channel.
    pub fn of_axis(axis: &AxisPdos) -> Self {
        let (mut keys, drive) = (Self::default(), &axis.drive);
        let mode = |mode| {
            if mode == PdoMode::Map {
                "\"map\""
            } else {
                "\"fixed\""
            }
        };
        keys.add("pdos", drive.pdos.map(mode));
        keys.add_pdos(&drive.rx_pdos, &drive.tx_pdos);
        keys.add("max_pdo_bytes", drive.max_pdo_bytes);
        keys.add("pad_pdos", drive.pad_pdos);
        keys.add_list("unmapped_objects", &drive.unmapped_objects, |it| {
            format!("\"{it}\"")
        });
        let usual = Channel::new(axis.channel.number, Numbering::Standard);
        // The flag has no key, as it is found wherever it exists.
        for role in Role::ALL
            .into_iter()
            .filter(|&it| it != Role::PositionInvalid)
        {
            let object = axis
                .channel
                .object(role)
                .filter(|&it| Some(it) != usual.object(role));
            keys.add(role.key(), object.map(|it| format!("\"{it}\"")));
        }
        keys
    }

    /// The keys for a whole device, without those that say which it is.
    pub fn of_device(device: &DeviceSettings) -> Self {
        let mut keys = Self::default();
        keys.add(
            "state",
            match device.state {
                DeviceState::Init => Some("\"init\""),
                DeviceState::PreOp => Some("\"pre-op\""),
                DeviceState::Op => None,
            },
        );
        keys.add_pdos(&device.rx_pdos, &device.tx_pdos);
        keys.add(
            "assign_activate",
            device.assign_activate.map(|it| format!("{it:#06X}")),
        );
        keys.add("sync0_cycle_us", device.sync0_cycle_us);
        keys.add("sync0_shift_us", device.sync0_shift_us);
        keys.add("sync1_cycle_us", device.sync1_cycle_us);
        keys.add("sync1_delay_us", device.sync1_delay_us);
        keys.add("use_lrd_lwr", device.use_lrd_lwr);
        keys.add("mailbox_timeout_ms", device.mailbox_timeout_ms);
        keys.add("state_timeout_ms", device.state_timeout_ms);
        keys.add_list("sync_managers", &device.sync_managers, |it| {
            let bytes = it
                .bytes
                .map_or(String::new(), |it| format!(", bytes = {it}"));
            format!(
                "{{ start = {:#06X}, control = {:#04X}{bytes} }}",
                it.start, it.control
            )
        });
        keys.add_list("startup_sdos", &device.startup_sdos, sdo_write);
        keys.add_list("startup_registers", &device.startup_registers, |it| {
            let kind = format!("{:?}", it.value_type).to_lowercase();
            format!(
                "{{ address = {:#06X}, type = \"{kind}\", value = {} }}",
                it.address, it.value
            )
        });
        keys
    }

    pub fn on_one_line(&self) -> String {
        let text = self.0.join(", ").replace("[\n    ", "[");
        text.replace(",\n]", "]").replace("\n    ", " ")
    }
}

fn sdo_write(write: &SdoWrite) -> String {
    let data: String = write.bytes().iter().map(|it| format!("{it:02x}")).collect();
    let access = if write.complete_access {
        ", complete_access = true"
    } else {
        ""
    };
    let transition = match write.transition {
        Transition::InitToPreOp => "",
        Transition::PreOpToSafeOp => ", transition = \"PS\"",
        Transition::SafeOpToOp => ", transition = \"SO\"",
    };
    format!(
        "{{ object = \"{}\", data = \"{data}\"{access}{transition} }}",
        write.object
    )
}
