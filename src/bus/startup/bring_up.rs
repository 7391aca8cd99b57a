//! The way from reset to SAFE-OP, one named step after another.

use std::time::Duration;

use ethercrab::subdevice_group::{DcConfiguration, PreOpPdi, SafeOp};
use ethercrab::{Command, DcSync};

use super::discovery::{self, PreOpGroup};
use super::eeprom;
use super::setup;
use crate::bus::coe::pdo::{Direction, Entry};
use crate::bus::cyclic::client::Client;
use crate::bus::cyclic::clock::DriveClock;
use crate::bus::cyclic::image::{self, Field, Image, SensorField};
use crate::bus::cyclic::segment::{Group, Segment};
use crate::bus::error::BusError;
use crate::bus::settings::Settings;
use crate::bus::transport::link::{Link, Master};
use crate::bus::transport::register;
use crate::motion::Outage;
use crate::motion::Report;

/// SYNC0 never starts if its start time has passed by the time that it is activated.
const SYNC_START_DELAY: Duration = Duration::from_millis(50);
/// How often the reference clock is sent round so that the others learn its rate.
const ALIGNMENT_FRAMES: u32 = 10_000;
/// The least delayed of this many readings sets our view of the drive's clock.
const CLOCK_READINGS: u32 = 8;

/// The drive's process data.
struct Mapping {
    image: Image,
    inputs: Vec<Entry>,
    resting_outputs: Vec<u8>,
}

/// Runs the steps, and names the one that fails.
struct Steps<'s, 'a> {
    link: &'s mut Link<'a>,
    client: &'s mut Client,
}

impl Steps<'_, '_> {
    fn run<T>(
        &mut self,
        step: &str,
        job: impl Future<Output = Result<T, BusError>>,
    ) -> Result<T, BusError> {
        let result = self.link.run(&mut |now_ns| self.client.attend(now_ns), job);
        if let Some(code) = self.link.take_emergency() {
            self.client.report(Report::Warning(format!(
                "a device sent an emergency with error code {code:#06X} during bring-up"
            )));
        }
        result.map_err(|problem| problem.during(step))
    }
}

pub fn to_safe_op(
    link: &mut Link,
    client: &mut Client,
    master: Master,
    settings: &Settings,
) -> Result<Segment, BusError> {
    let mut steps = Steps { link, client };
    steps.run("counting the devices", discovery::probe(master))?;
    steps.client.step_down(steps.link.now_ns(), Outage::BringUp);
    steps.run(
        "reading the states",
        discovery::await_rest(master, &settings.drive),
    )?;
    let group = steps.run("going to PRE-OP", discovery::initialise(master))?;
    let finding = discovery::find_drive(master, &group, &settings.drive);
    let drive = steps.run("finding the drive", finding)?;
    let (at, alias) = (settings.sensor.device, settings.sensor.alias);
    let sensor_device = match settings.sensor.source() {
        Some(_) => discovery::named(master, &group, "sensor", at, alias)?.unwrap_or(drive),
        None => drive,
    };
    let sensor_entry = settings.sensor.source().map(|object| Entry {
        object,
        bits: 8 * settings.sensor.value_type.bytes() as u8,
    });

    let on_drive = sensor_entry.filter(|_| sensor_device == drive);
    let mapping = set_up_drive(&mut steps, master, &group, drive, settings, on_drive)?;
    let sensor = sensor_entry.map(|entry| {
        let field = find_sensor(master, &group, sensor_device, entry);
        Ok::<_, BusError>(SensorField {
            position: sensor_device,
            field: steps.run("finding the sensor", field)?,
            value_type: settings.sensor.value_type,
        })
    });
    let sensor = sensor.transpose()?;

    steps.run("aligning the clocks", align_clocks(master, &group))?;
    let address = group.subdevice(master.main, drive)?.configured_address();
    let group = steps.run("starting SYNC0", start_sync(master, group, drive, settings))?;
    let clock = steps.run("reading the clock", read_clock(master, address, settings))?;
    steps.run(
        "writing registers",
        write_registers(master, address, settings),
    )?;
    let safe_op = async { Ok(group.into_safe_op(master.main).await?) };
    let group = steps.run("going to SAFE-OP", safe_op)?;
    prime_outputs(master, &group, drive, &mapping)?;
    Ok(Segment {
        working_counter: working_counter(master, &group),
        description: describe(master, &group, drive, settings)?,
        group,
        drive,
        image: mapping.image,
        sensor,
        clock,
    })
}

fn set_up_drive(
    steps: &mut Steps,
    master: Master,
    group: &PreOpGroup,
    position: usize,
    settings: &Settings,
    sensor: Option<Entry>,
) -> Result<Mapping, BusError> {
    let drive = &discovery::dictionary(master, group, position)?;
    let period = setup::write_period(drive, &settings.drive, settings.bus.cycle_us);
    if let Some(warning) = steps.run("setting the period", period)? {
        steps.client.report(Report::Warning(warning));
    }
    let settings = &settings.drive;
    steps.run(
        "writing start-up objects",
        setup::write_objects(drive, settings),
    )?;
    steps.run("mapping the PDOs", async {
        let outputs = setup::arrange_pdos(drive, settings, Direction::Outputs, None).await?;
        let inputs = setup::arrange_pdos(drive, settings, Direction::Inputs, sensor).await?;
        Ok(Mapping {
            image: Image::locate(settings, &outputs, &inputs)?,
            resting_outputs: setup::resting_outputs(drive, settings, &outputs).await?,
            inputs,
        })
    })
}

async fn find_sensor(
    master: Master<'_>,
    group: &PreOpGroup,
    position: usize,
    entry: Entry,
) -> Result<Field, BusError> {
    let dictionary = discovery::dictionary(master, group, position)?;
    let layout = if eeprom::has_coe(master.main, &dictionary.device).await? {
        dictionary.layout(Direction::Inputs).await?
    } else {
        let pdos = eeprom::catalogue(master.main, &dictionary.device)
            .await?
            .pdos;
        let inputs = pdos
            .into_iter()
            .filter(|pdo| pdo.direction == Direction::Inputs);
        inputs
            .filter(|pdo| pdo.assigned)
            .flat_map(|pdo| pdo.entries)
            .collect()
    };
    Field::find(&layout, entry)?.ok_or_else(|| BusError::NoSensor {
        position,
        object: entry.object,
        inputs: image::list(&layout),
    })
}

async fn align_clocks(master: Master<'_>, group: &PreOpGroup) -> Result<(), BusError> {
    let mut clocks = group
        .iter(master.main)
        .filter(|device| device.dc_support().any());
    if let (Some(reference), Some(_)) = (clocks.next(), clocks.next()) {
        let pass_on = Command::frmw(reference.configured_address(), register::SYSTEM_TIME);
        for _ in 0..ALIGNMENT_FRAMES {
            pass_on.ignore_wkc().receive::<u64>(master.main).await?;
        }
    }
    Ok(())
}

/// Configures every device's process data, and the drive's SYNC pulses.
async fn start_sync(
    master: Master<'_>,
    mut group: PreOpGroup,
    drive: usize,
    settings: &Settings,
) -> Result<Group<PreOpPdi>, BusError> {
    let signals = match settings.drive.sync1_delay_us {
        None => DcSync::Sync0,
        Some(delay_us) => DcSync::Sync01 {
            sync1_period: Duration::from_micros(delay_us.into()),
        },
    };
    if let Some(mut device) = group.iter_mut(master.main).nth(drive) {
        device.set_dc_sync(signals);
        let claim = Command::fpwr(device.configured_address(), register::SYNC_UNIT_OWNER);
        claim.send(master.main, 0u8).await?;
    }
    let timing = DcConfiguration {
        start_delay: SYNC_START_DELAY,
        sync0_period: Duration::from_nanos(settings.bus.cycle_ns()),
        sync0_shift: Duration::ZERO,
    };
    let group = group.into_pre_op_pdi(master.main).await?;
    Ok(group.configure_dc_sync(master.main, timing).await?)
}

/// The drive is asked when its next pulse falls: a 32-bit time is no multiple of the period.
async fn read_clock(
    master: Master<'_>,
    address: u16,
    settings: &Settings,
) -> Result<DriveClock, BusError> {
    let read = |register| Command::fprd(address, register).receive::<u32>(master.main);
    let (period_ns, origin) = (settings.bus.cycle_ns(), read(register::NEXT_SYNC0).await?);
    let sent_ns = master.ticker.now_ns();
    let mut clock = DriveClock::new(
        period_ns,
        origin,
        sent_ns,
        read(register::SYSTEM_TIME).await?,
    );
    for _ in 1..CLOCK_READINGS {
        let sent_ns = master.ticker.now_ns();
        let reading = read(register::SYSTEM_TIME).await?;
        if clock.error_ns(sent_ns, reading) < 0 {
            clock = DriveClock::new(period_ns, origin, sent_ns, reading);
        }
    }
    Ok(clock)
}

async fn write_registers(
    master: Master<'_>,
    address: u16,
    settings: &Settings,
) -> Result<(), BusError> {
    if settings.watchdog_us() > 0 {
        setup::arm_watchdog(master.main, address, settings.watchdog_us()).await?;
    }
    for write in &settings.drive.startup_registers {
        let (value, bytes) = (
            write.value_type.encode(write.value),
            write.value_type.bytes(),
        );
        setup::write_register(master.main, address, write.address, value, bytes).await?;
    }
    Ok(())
}

/// Checks that ethercrab sized the drive's process data as we did, and fills the outputs in.
fn prime_outputs(
    master: Master,
    group: &Group<SafeOp>,
    drive: usize,
    mapping: &Mapping,
) -> Result<(), BusError> {
    let device = group.subdevice(master.main, drive)?;
    let mut data = device.io_raw_mut();
    let input_bytes = image::total_bits(&mapping.inputs).div_ceil(8);
    if (data.inputs().len(), data.outputs().len()) != (input_bytes, mapping.resting_outputs.len()) {
        return Err(BusError::OtherSyncManagers);
    }
    data.outputs().copy_from_slice(&mapping.resting_outputs);
    Ok(())
}

/// Each device adds 1 for giving inputs and 2 for taking outputs.
fn working_counter(master: Master, group: &Group<SafeOp>) -> u16 {
    let shares = group.iter(master.main).map(|device| {
        let data = device.io_raw();
        u16::from(!data.inputs().is_empty()) + 2 * u16::from(!data.outputs().is_empty())
    });
    shares.sum()
}

fn describe(
    master: Master,
    group: &Group<SafeOp>,
    drive: usize,
    settings: &Settings,
) -> Result<String, BusError> {
    let device = group.subdevice(master.main, drive)?;
    let identity = device.identity();
    Ok(format!(
        "{} (vendor {:#X}, product {:#X}) at position {drive} of {} on {}, every {} µs",
        device.name(),
        identity.vendor_id,
        identity.product_id,
        group.len(),
        settings.bus.interface,
        settings.bus.cycle_us
    ))
}
