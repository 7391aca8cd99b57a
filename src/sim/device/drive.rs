//! The drive, put together from its description, its servos' objects and its quirks.

use super::bytes::le32;
use super::catalogue::{self, AXIS_INDEX_STEP, clock_mode};
use super::clock::Clock;
use super::demands::{CycleDemands, Demands, SYNC0, SYNC0_AND_SYNC1, cycles_on_sync1};
use super::dictionary::{AxisObjects, Dictionary};
use super::firmware::Device;
use super::object::{Access, Key, Object, key, key_of};
use super::objects::{MODE, Objects, SYNC_PARAMETERS};
use super::sensor_input::SensorInput;
use super::{eeprom, vendor};
use crate::bus::description::{Access as Rights, Description, SyncManagerKind, Transition};
use crate::config::{Quirks, SimSettings, ValueType};

const SERIAL_NUMBER: Key = key(0x1018, 4);
const DISPLACEMENT: Key = key(0x2100, 0);
const ACCELERATION: Key = key(0x2101, 0);
/// Eight bytes with no effect, to try transfers that are not expedited.
const LONG_SETTING: Key = key(0x2200, 0);
/// Where a Kollmorgen AKD has its analogue input.
const AKD_ANALOGUE_INPUT: Key = key(0x3470, 4);
const CYCLIC_POSITION: u8 = 8;

/// `servos` has the objects of each axis, at the keys that CiA 402 gives the first. `number` counts
/// the drives on the bus, from 0.
pub fn drive(
    settings: &SimSettings,
    servos: Vec<Vec<Object>>,
    number: u32,
) -> Result<Device, String> {
    let (mut description, image) = match (&settings.esi, &settings.eeprom) {
        (Some(path), _) => (vendor::from_esi(path, settings.esi_device.as_ref())?, None),
        (None, Some(path)) => vendor::from_eeprom(path).map(|(it, image)| (it, Some(image)))?,
        (None, None) => (catalogue::drive(settings, servos.len()), None),
    };
    // A vendor's image, or file, may leave its PDOs to the firmware.
    if description.pdos.is_empty() {
        description.pdos = catalogue::drive_pdos(settings, servos.len());
    }
    let axes = locate_axes(&description, &servos, &settings.quirks)?;
    reshape(&mut description, &axes, &settings.quirks);
    let sensor_inputs = sensor_inputs(&description, settings, &axes);
    let mut image = image.unwrap_or_else(|| eeprom::image(&description, number));
    if settings.quirks.no_categories {
        image.iter_mut().skip(0x80).for_each(|byte| *byte = 0xFF);
    }
    if settings.alias != 0 {
        eeprom::set_alias(&mut image, settings.alias);
    }
    if let Some(serial_number) = settings.serial_number {
        image[eeprom::SERIAL_NUMBER..][..4].copy_from_slice(&serial_number.to_le_bytes());
    }
    let mut objects = objects(&description, servos, &axes, &sensor_inputs, settings);
    let serial_number = le32(&image, eeprom::SERIAL_NUMBER).unwrap_or(0);
    objects.extend([Object::new(
        SERIAL_NUMBER,
        4,
        Access::Constant,
        serial_number,
    )]);
    for axis in &axes {
        apply_quirks(&mut objects, axis, &settings.quirks)?;
    }
    let mut dictionary = objects.into_dictionary(axes);
    dictionary.max_pdo_bytes = settings.quirks.max_pdo_bytes;
    let demands = demands(&description, &dictionary, settings);

    // An arbitrary time since power-on, so that a MainDevice must set the clocks' offsets.
    let uptime_ns = 1_234_567_891 * (u64::from(number) + 1);
    let mut clock = Clock::new(settings.clock_bits, settings.clock_drift_ppm, uptime_ns);
    clock.skew_ns = i64::from(settings.quirks.clock_skew_us) * 1000;
    clock.cycles_on_sync1 = demands.clock_modes.iter().any(cycles_on_sync1);
    if let Some(mode) = demands.clock_modes.iter().find(|mode| mode.uses_sync0())
        && !mode.uses_sync1()
    {
        clock.pulses_per_cycle = mode.sync0.factor.min(-1).unsigned_abs().into();
    }
    let mut device = Device::new(description, image, dictionary, Some(clock));
    device.chip.ignores_lrw |= settings.quirks.unflagged_lrd_lwr;
    device.mailbox.first_delay_ns = 1_000_000 * u64::from(settings.quirks.mailbox_delay_ms);
    (device.demands, device.sensor_inputs) = (demands, sensor_inputs);
    Ok(device)
}

fn locate_axes(
    description: &Description,
    servos: &[Vec<Object>],
    quirks: &Quirks,
) -> Result<Vec<AxisObjects>, String> {
    let standard: Vec<_> = servos.iter().take(1).flatten().map(|it| it.key).collect();
    let mut axes = vendor::axes(description, &standard);
    if axes.len() < servos.len() {
        let (name, has, wanted) = (&description.name, axes.len(), servos.len());
        return Err(format!(
            "{wanted} axes share a virtual {name}, which has only {has}"
        ));
    }
    axes.truncate(servos.len());
    for axis in &mut axes {
        for &(from, to) in &quirks.moved {
            let to = key(to.index.saturating_add(axis.index_offset), to.subindex);
            axis.moved.insert(0, (key_of(from), to));
        }
    }
    Ok(axes)
}

/// Applies the quirks that show in the EEPROM.
fn reshape(description: &mut Description, axes: &[AxisObjects], quirks: &Quirks) {
    let mut missing = Vec::new();
    for axis in axes {
        for &(from, _) in &quirks.moved {
            let (old, new) = (
                key_of(from) + key(axis.index_offset, 0),
                axis.key(key_of(from)),
            );
            let entries = description.pdos.iter_mut().flat_map(|pdo| &mut pdo.entries);
            for entry in entries.filter(|entry| key_of(entry.object) == old) {
                (entry.object.index, entry.object.subindex) = ((new >> 8) as u16, new as u8);
            }
        }
        missing.extend(quirks.missing.iter().map(|&it| axis.key(key_of(it))));
    }
    let is_missing = |key: Key| missing.contains(&key) || missing.contains(&(key & !0xFF));
    description
        .pdos
        .retain(|pdo| !is_missing(key(pdo.index, 0)));
    for pdo in &mut description.pdos {
        pdo.entries
            .retain(|entry| !is_missing(key_of(entry.object)));
    }
    for manager in &mut description.sync_managers {
        if matches!(
            manager.kind,
            SyncManagerKind::Outputs | SyncManagerKind::Inputs
        ) {
            manager.enabled &= !quirks.disabled_sync_managers;
        }
    }
    if quirks.no_fmmu_category {
        description.fmmus.clear();
    }
    if let Some(coe) = &mut description.mailbox.coe {
        coe.complete_access |= quirks.complete_access;
    }
    description.use_lrd_lwr |= quirks.lrd_lwr_only;
}

/// A drive from an ESI file has only the sensor that the config names.
fn sensor_inputs(
    description: &Description,
    settings: &SimSettings,
    axes: &[AxisObjects],
) -> Vec<SensorInput> {
    let mut entries = description.pdos.iter().flat_map(|pdo| &pdo.entries);
    let is_akd = entries.any(|entry| key_of(entry.object) == AKD_ANALOGUE_INPUT);
    let akd_input = is_akd.then_some(SensorInput {
        value_type: ValueType::I16,
        scale: 10e-9,
        ..SensorInput::displacement(AKD_ANALOGUE_INPUT)
    });
    let own = [
        SensorInput::displacement(DISPLACEMENT),
        SensorInput::acceleration(ACCELERATION),
    ];
    let of_first_axis = match (&settings.esi, &settings.named_sensor) {
        (None, _) => own.into_iter().chain(akd_input).collect(),
        (Some(_), Some(sensor)) => Vec::from_iter(sensor.source().map(|object| SensorInput {
            axis: 0,
            key: key_of(object),
            kind: sensor.kind,
            value_type: sensor.value_type,
            scale: sensor.scale,
        })),
        (Some(_), None) => Vec::new(),
    };
    let mut inputs = Vec::new();
    for (axis, objects) in axes.iter().enumerate() {
        inputs.extend(of_first_axis.iter().map(|&input| SensorInput {
            axis,
            key: objects.key(input.key),
            ..input
        }));
    }
    // Where all axes have the same object, the first axis writes it last.
    inputs.reverse();
    inputs
}

fn objects(
    description: &Description,
    servos: Vec<Vec<Object>>,
    axes: &[AxisObjects],
    sensor_inputs: &[SensorInput],
    settings: &SimSettings,
) -> Objects {
    let mut firmware = Vec::new();
    for (servo, axis) in servos.into_iter().zip(axes) {
        firmware.extend(servo.into_iter().map(|object| Object {
            key: axis.key(object.key),
            ..object
        }));
    }
    // Every drive has a mode of operation, so a dictionary without one is only an excerpt.
    let mode = axes.first().map_or(MODE, |axis| axis.key(MODE));
    let mut listed = description.dictionary.iter().flat_map(|it| it.iter());
    let is_complete = listed.any(|(object, _)| key_of(object) == mode);
    let mut objects = Objects::new(description, firmware, is_complete);

    for input in sensor_inputs {
        let object = Object::new(input.key, input.value_type.bytes() as u8, Access::Input, 0);
        objects.by_key.entry(input.key).or_insert(object);
    }
    if settings.esi.is_none() {
        objects.extend([Object::new(LONG_SETTING, 8, Access::Setting(|_| true), 0)]);
    }
    objects
}

fn apply_quirks(objects: &mut Objects, axis: &AxisObjects, quirks: &Quirks) -> Result<(), String> {
    let locate = |objects: &mut Objects, list: &str, object| {
        let key = axis.key(key_of(object));
        let exists = objects.matching(key).next().is_some();
        (exists.then_some(key))
            .ok_or_else(|| format!("sim.quirks.{list} names {object}, which the drive lacks"))
    };
    for &(object, _) in &quirks.needs {
        let key = axis.key(key_of(object));
        let plain = Object::new(key, 4, Access::Setting(|_| true), 0);
        objects.by_key.entry(key).or_insert(plain).hidden = false;
    }
    for &(object, value) in &quirks.values {
        let key = locate(objects, "values", object)?;
        (objects.by_key.entry(key)).and_modify(|it| it.default = value.to_le_bytes().into());
    }
    for &object in &quirks.read_only {
        let key = locate(objects, "read_only", object)?;
        objects
            .matching(key)
            .for_each(|it| it.rights = Rights::ReadOnly);
    }
    for &object in &quirks.missing {
        (objects.matching(axis.key(key_of(object)))).for_each(|it| it.hidden = true);
    }
    // A drive that cannot be told its mode has only the one.
    if let Some(mode) = objects.by_key.get_mut(&axis.key(MODE))
        && (mode.hidden || (mode.rights == Rights::ReadOnly && !mode.maps_to_outputs))
    {
        mode.default = vec![CYCLIC_POSITION];
    }
    Ok(())
}

fn demands(description: &Description, dictionary: &Dictionary, settings: &SimSettings) -> Demands {
    let quirks = &settings.quirks;
    let needs_sync1 = settings.needs_sync1 || quirks.sync0_ns.is_some();
    let stated = quirks
        .assign_activate
        .or(needs_sync1.then_some(SYNC0_AND_SYNC1));
    let is_described = settings.esi.is_some()
        && (description.clock_modes.iter()).any(|mode| mode.assign_activate > 0xFF);
    let (clock_modes, activation_mask) = match stated {
        None if is_described => (description.clock_modes.clone(), SYNC0_AND_SYNC1),
        // The drive then does not check whether SYNC1 runs as well.
        None => ([0, SYNC0].map(clock_mode).into(), SYNC0),
        Some(assign_activate) => {
            let mut mode = clock_mode(assign_activate);
            mode.sync0.cycle_ns = quirks.sync0_ns.unwrap_or(0);
            (vec![clock_mode(0), mode], SYNC0_AND_SYNC1 | assign_activate)
        }
    };

    let commands = description.init_commands.iter();
    let commands = commands.filter(|command| command.transition != Transition::SafeOpToOp);
    let of_first_axis = |index: u16| match index {
        0x6000..0xA000 => 0x6000 + index % AXIS_INDEX_STEP,
        _ => index,
    };
    // A MainDevice may set communication, control, mode and period in its own way.
    let settings_of_device = commands.clone().filter(|command| {
        let index = of_first_axis(command.object.index);
        (0x2000..0xF000).contains(&index) && ![0x6040, 0x6060, 0x60C2].contains(&index)
    });
    let mut written: Vec<_> = settings_of_device
        .map(|it| (key_of(it.object), None))
        .collect();
    for axis in &dictionary.axes {
        let needs = quirks.needs.iter();
        written.extend(needs.map(|&(it, value)| (axis.key(key_of(it)), Some(value as u32))));
    }

    let sync_type = dictionary.find(key(SYNC_PARAMETERS[0], 1));
    let is_constant =
        settings.esi.is_some() && sync_type.is_ok_and(|it| it.rights == Rights::ReadOnly);
    Demands {
        clock_modes,
        activation_mask,
        cycle: Some(CycleDemands {
            synchronisation: settings.synchronisation,
            period_multiple_ns: 1_000 * u64::from(settings.cycle_multiple_us),
            interpolation_period: settings.needs_interpolation_period
                || commands
                    .clone()
                    .any(|command| command.object.index == 0x60C2),
            reports_sync_type: !quirks.silent_sync_type && !is_constant,
        }),
        written,
        even_pdo_bytes: quirks.even_pdo_bytes,
        op_delay_ns: 1_000_000 * u64::from(quirks.op_delay_ms),
    }
}
