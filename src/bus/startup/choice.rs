//! Fills in a device's settings from its description. A key that is stated wins. Nothing here
//! touches the bus.

use std::time::Duration;

use super::device::{DEFAULT_MAILBOX_TIMEOUT_MS, DEFAULT_STATE_TIMEOUT_MS};
use crate::bus::coe::objects::{Channel, MODULE_LIST, Numbering, PERIOD_MANTISSA, Role};
use crate::bus::description::{ClockMode, Description, InitCommand, SyncManagerKind};
use crate::bus::device_error::DeviceError;
use crate::bus::transport::register::{WATCHDOG_DIVIDER, WATCHDOG_TIME};
use crate::config::{
    DeviceSettings, RegisterWrite, SdoWrite, SyncManagerSettings, Transition, ValueType,
};

/// AssignActivate words: the low byte goes to register 0x0980, and the high one to 0x0981.
pub const SYNC0: u16 = 0x0300;
pub const SYNC1: u16 = 0x0500;

/// What a device's settings are chosen from.
pub struct Sources<'a> {
    pub description: &'a Description,
    /// What the device would be set up by without an ESI file.
    pub eeprom: &'a Description,
    /// All its axes, if the config uses one of them.
    pub channels: &'a [Channel],
    pub cycle_ns: u64,
}

/// `stated`, with a key added wherever the description asks for more than the defaults give.
pub fn choose(sources: &Sources, stated: &DeviceSettings) -> DeviceSettings {
    let description = sources.description;
    let mut chosen = stated.clone();
    if chosen.sync_managers.is_empty()
        && sync_managers(description) != sync_managers(sources.eeprom)
    {
        chosen.sync_managers = sync_managers(description);
    }
    chosen.use_lrd_lwr = (stated.use_lrd_lwr)
        .or((description.use_lrd_lwr || sources.eeprom.use_lrd_lwr).then_some(true));
    let timeouts = description.timeouts;
    chosen.mailbox_timeout_ms = (stated.mailbox_timeout_ms).or(longer(
        timeouts.mailbox_response,
        DEFAULT_MAILBOX_TIMEOUT_MS,
        60_000,
    ));
    chosen.state_timeout_ms = (stated.state_timeout_ms).or(longer(
        timeouts.pre_op.max(timeouts.safe_op_and_op),
        DEFAULT_STATE_TIMEOUT_MS,
        240_000,
    ));
    choose_clock(sources, &mut chosen);

    let is_stated = |command: &InitCommand| {
        stated
            .startup_sdos
            .iter()
            .any(|it| it.covers(command.object))
    };
    let commands = description.init_commands.iter();
    let commands = commands.filter(|it| !is_stated(it) && is_sent(it, sources, stated));
    chosen.startup_sdos.splice(..0, commands.map(sdo_write));

    // A drive's watchdog is set from the bus's cycle.
    let is_ours = |address| {
        !sources.channels.is_empty() && (WATCHDOG_DIVIDER..=WATCHDOG_TIME).contains(&address)
    };
    let registers = description.registers.iter().filter(|it| !is_ours(it.0));
    let writes = registers.map(|&(address, value)| RegisterWrite {
        address,
        value_type: ValueType::U16,
        value: value.into(),
    });
    let is_stated = |address| {
        stated
            .startup_registers
            .iter()
            .any(|it| it.address == address)
    };
    chosen
        .startup_registers
        .splice(..0, writes.filter(|it| !is_stated(it.address)));
    chosen
}

/// The keys of all `tables` that are for one device. Its PDOs stay with each axis.
pub fn merge(tables: impl Iterator<Item = DeviceSettings>) -> Result<DeviceSettings, DeviceError> {
    let mut merged = DeviceSettings::default();
    for mut table in tables {
        macro_rules! agree {
            ($($key:ident),*) => {$(
                match (merged.$key, table.$key) {
                    (Some(one), Some(other)) if one != other => return Err(DeviceError::Conflict(stringify!($key))),
                    (one, other) => merged.$key = one.or(other),
                }
            )*};
        }
        agree!(
            vendor_id,
            product_code,
            revision,
            serial_number,
            use_lrd_lwr,
            watchdog_us
        );
        agree!(
            assign_activate,
            sync0_cycle_us,
            sync1_cycle_us,
            sync0_shift_us,
            sync1_delay_us
        );
        agree!(mailbox_timeout_ms, state_timeout_ms);
        if merged.sync_managers.is_empty() {
            merged.sync_managers = table.sync_managers;
        } else if !table.sync_managers.is_empty() && table.sync_managers != merged.sync_managers {
            return Err(DeviceError::Conflict("sync_managers"));
        }
        merged.startup_sdos.append(&mut table.startup_sdos);
        merged
            .startup_registers
            .append(&mut table.startup_registers);
    }
    Ok(merged)
}

fn longer(allowed: Option<Duration>, default_ms: u32, most_ms: u32) -> Option<u32> {
    let allowed_ms = allowed?.as_millis().min(most_ms.into()) as u32;
    (allowed_ms > default_ms).then_some(allowed_ms)
}

fn sync_managers(description: &Description) -> Vec<SyncManagerSettings> {
    use SyncManagerKind::{MailboxIn, MailboxOut, Unused};
    let numbered = (0..16).zip(&description.sync_managers);
    let settings = numbered.map(|(number, manager)| {
        let pdos = description
            .pdos
            .iter()
            .filter(|pdo| pdo.sync_manager == Some(number));
        let bits: usize = pdos.map(|pdo| pdo.bits()).sum();
        SyncManagerSettings {
            start: if manager.kind == Unused {
                0
            } else {
                manager.start
            },
            control: manager.control,
            bytes: match manager.kind {
                MailboxOut | MailboxIn => Some(manager.default_bytes),
                // A device with CoE is asked for its PDOs.
                _ if description.mailbox.coe.is_some() || bits == 0 => None,
                _ => Some(bits.div_ceil(8) as u16),
            },
        }
    });
    settings.collect()
}

/// A drive takes the first mode with a SYNC signal, and if it can, one that suits the cycle. Any
/// other device takes its vendor's default.
fn choose_clock(sources: &Sources, chosen: &mut DeviceSettings) {
    let (description, is_drive) = (sources.description, !sources.channels.is_empty());
    let is_active = |mode: &&ClockMode| mode.uses_sync0() || mode.uses_sync1();
    let mut modes = description.clock_modes.iter();
    let mut modules = description.slots.iter().flat_map(|slot| &slot.modules);
    let asked = modules.find_map(|module| module.clock_mode.as_ref());
    let asked = modes.clone().find(|mode| Some(&mode.name) == asked);
    let mode = match chosen.assign_activate {
        Some(word) => modes.find(|mode| mode.assign_activate >> 8 == word >> 8),
        None if is_drive => {
            let active = asked.into_iter().chain(modes).filter(is_active);
            let divides = |ns: u32| ns == 0 || sources.cycle_ns.is_multiple_of(ns.into());
            active.min_by_key(|mode| !divides(mode.sync0.cycle_ns) || mode.sync0.factor > 1)
        }
        None => asked.or(modes.next()),
    };
    let mode = mode.filter(is_active);
    if chosen.assign_activate.is_none() {
        let needs_sync0 = is_drive || chosen.sync0_cycle_us.or(chosen.sync0_shift_us).is_some();
        let word = mode
            .map(|it| it.assign_activate)
            .or(needs_sync0.then_some(SYNC0));
        chosen.assign_activate = match chosen.sync1_delay_us.or(chosen.sync1_cycle_us) {
            Some(_) => Some(word.unwrap_or(SYNC0) | SYNC1),
            None => word,
        };
    }
    let Some(mode) = mode else {
        return;
    };
    let cycle_ns = sources.cycle_ns as f64;
    let scaled = |base_ns: f64, factor: i32| base_ns * f64::from(factor.unsigned_abs().max(1));
    let sync0_ns = match (f64::from(mode.sync0.cycle_ns), mode.sync0.factor) {
        // With no SYNC1 to mark the cycle, a period in the file is only the vendor's example.
        (fixed_ns, _) if fixed_ns > 0.0 && mode.uses_sync1() => fixed_ns.min(cycle_ns),
        (_, factor) if factor < 0 => (cycle_ns / scaled(1.0, factor)).round(),
        (_, factor) if !is_drive => scaled(cycle_ns, factor),
        _ => cycle_ns,
    };
    let sync1_ns = match (f64::from(mode.sync1.cycle_ns), mode.sync1.factor) {
        _ if is_drive => cycle_ns,
        (fixed_ns, _) if fixed_ns > 0.0 => fixed_ns,
        (_, factor) if factor > 0 => scaled(sync0_ns, factor),
        (_, factor) => scaled(cycle_ns, factor),
    };
    let fill = |key: &mut Option<f64>, value_ns: f64, default_ns: f64| {
        *key = key.or((value_ns != default_ns).then_some(value_ns / 1e3));
    };
    fill(&mut chosen.sync0_cycle_us, sync0_ns, cycle_ns);
    fill(&mut chosen.sync0_shift_us, mode.sync0.shift_ns.into(), 0.0);
    if mode.uses_sync1() {
        fill(&mut chosen.sync1_cycle_us, sync1_ns, cycle_ns);
        fill(
            &mut chosen.sync1_delay_us,
            mode.sync1.shift_ns.max(0).into(),
            0.0,
        );
    }
}

/// Leaves out what the axis and the bus write themselves, and what would wear the device's flash
/// memory or undo its commissioning at every bring-up.
fn is_sent(command: &InitCommand, sources: &Sources, stated: &DeviceSettings) -> bool {
    const STORE: u16 = 0x1010;
    const RESTORE_DEFAULTS: u16 = 0x1011;
    let (write, channels) = (sdo_write(command), sources.channels);
    // A drive that carries no axis must not be switched on either.
    let mut words =
        (0..8).filter_map(|n| Channel::new(n, Numbering::Standard).object(Role::ControlWord));
    if sources.description.shows_cia_402() && words.any(|word| write.covers(word)) {
        return false;
    }
    let is_ours = |channel: &Channel| {
        let roles = [Role::ControlWord, Role::Target, Role::Mode];
        (roles.iter().filter_map(|&role| channel.object(role))).any(|object| write.covers(object))
            || channel
                .standard(PERIOD_MANTISSA)
                .is_some_and(|it| it.index == command.object.index)
    };
    let sets_pdos =
        !channels.is_empty() || !stated.rx_pdos.is_empty() || !stated.tx_pdos.is_empty();
    match command.object.index {
        STORE | RESTORE_DEFAULTS => false,
        // A coupler's file cannot know which modules are plugged in.
        MODULE_LIST
            if sources
                .description
                .slots
                .iter()
                .any(|it| it.modules.is_empty()) =>
        {
            !channels.is_empty()
        }
        0x1600..=0x17FF | 0x1A00..=0x1BFF | 0x1C10..=0x1C2F if sets_pdos => false,
        _ => !command.data.is_empty() && !channels.iter().any(is_ours),
    }
}

fn sdo_write(command: &InitCommand) -> SdoWrite {
    SdoWrite {
        object: command.object,
        value_type: None,
        value: None,
        data: Some(command.data.iter().map(|it| format!("{it:02x}")).collect()),
        complete_access: command.complete_access,
        transition: match command.object.index {
            // A module's PDOs may exist only once the device knows of the module.
            MODULE_LIST => Transition::InitToPreOp,
            _ => command.transition,
        },
        is_from_esi: true,
    }
}
