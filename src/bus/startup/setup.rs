//! Setting the drive up in PRE-OP: its objects, its PDOs and its watchdog.

use ethercrab::{Command, MainDevice, SubDevice};

use crate::bus::coe::objects::*;
use crate::bus::coe::pdo::{Direction, Entry};
use crate::bus::coe::sdo::{Dictionary, optional};
use crate::bus::cyclic::image::{self, Field};
use crate::bus::error::BusError;
use crate::bus::transport::register;
use crate::config::{DriveSettings, PdoMode};
use crate::motion::OperationMode;

type Drive<'a> = Dictionary<'a, &'a SubDevice>;

/// Writes 0x60C2, unless the start-up list does. Returns a warning if it cannot be written.
pub async fn write_period(
    drive: &Drive<'_>,
    settings: &DriveSettings,
    cycle_us: u32,
) -> Result<Option<String>, BusError> {
    use ethercrab::error::CoeAbortCode::{ValueOutOfRange, ValueTooLarge, ValueTooSmall};
    let mut startup = settings.startup_sdos.iter();
    if startup.any(|write| write.object.index == PERIOD_MANTISSA.index) {
        return Ok(None);
    }
    let advice = "make sure that the drive interpolates over bus.cycle_us";
    let Some((mantissa, exponent)) = decimal_period(cycle_us) else {
        return Ok(Some(format!(
            "0x60C2 cannot express {cycle_us} µs and was not written; {advice}"
        )));
    };
    let written = async {
        drive.write(PERIOD_MANTISSA, mantissa.into(), 1).await?;
        drive.write(PERIOD_EXPONENT, exponent as u32, 1).await
    };
    match written.await.map_err(|error| (error, error.abort_code())) {
        Ok(()) => Ok(None),
        Err((error, None | Some(ValueOutOfRange | ValueTooLarge | ValueTooSmall))) => {
            Err(error.into())
        }
        Err((_, Some(code))) => Ok(Some(format!(
            "the drive does not take 0x60C2 (SDO abort {code}); {advice}"
        ))),
    }
}

/// The period as one byte times a power of ten seconds, in milliseconds where possible.
fn decimal_period(cycle_us: u32) -> Option<(u8, i8)> {
    let (unit_us, exponent) = [(1000, -3), (100, -4), (10, -5), (1, -6)]
        .into_iter()
        .find(|&(unit_us, _)| cycle_us.is_multiple_of(unit_us))?;
    Some((u8::try_from(cycle_us / unit_us).ok()?, exponent))
}

/// Writes the mode, the homing objects and then the start-up list.
pub async fn write_objects(drive: &Drive<'_>, settings: &DriveSettings) -> Result<(), BusError> {
    // Some drives want a mode before SAFE-OP; others take it only with the process data.
    optional(drive.write(MODE, OperationMode::default() as u32, 1).await)?;
    if let Some(homing) = &settings.homing {
        drive
            .write(HOMING_METHOD, (homing.method as u8).into(), 1)
            .await?;
        for (object, value) in [
            (HOMING_SWITCH_SPEED, homing.switch_speed),
            (HOMING_ZERO_SPEED, homing.zero_speed),
            (HOMING_ACCELERATION, homing.acceleration),
            (HOME_OFFSET, homing.offset_counts.map(i32::cast_unsigned)),
        ] {
            if let Some(value) = value {
                drive.write(object, value, 4).await?;
            }
        }
    }
    for write in &settings.startup_sdos {
        let (value, bytes) = (
            write.value_type.encode(write.value),
            write.value_type.bytes(),
        );
        drive.write(write.object, value, bytes).await?;
    }
    Ok(())
}

/// Maps or assigns the PDOs of one direction, and reads back what the drive made of it.
pub async fn arrange_pdos(
    drive: &Drive<'_>,
    settings: &DriveSettings,
    direction: Direction,
    sensor: Option<Entry>,
) -> Result<Vec<Entry>, BusError> {
    let listed = match direction {
        Direction::Outputs => &settings.rx_pdos[..],
        Direction::Inputs => &settings.tx_pdos[..],
    };
    match settings.pdos {
        PdoMode::Fixed if listed.is_empty() => {}
        PdoMode::Fixed => drive.assign(direction, listed).await?,
        PdoMode::Map => {
            let first = [direction.first_pdo()];
            let pdos = if listed.is_empty() { &first } else { listed };
            let wishes = image::wishes(direction, settings, sensor);
            let mapped = drive.map(direction, pdos, settings.max_pdo_bytes, &wishes);
            if let Some(object) = mapped.await? {
                return Err(BusError::NoRoom(object, direction));
            }
        }
    }
    Ok(drive.layout(direction).await?)
}

/// The drive's outputs before the axis fills in its own. They are 0, except that objects in
/// the start-up list keep the value written, and limits keep the value that the drive has.
pub async fn resting_outputs(
    drive: &Drive<'_>,
    settings: &DriveSettings,
    layout: &[Entry],
) -> Result<Vec<u8>, BusError> {
    let mut data = vec![0; image::total_bits(layout).div_ceil(8)];
    for &entry in layout {
        let mut startup = settings.startup_sdos.iter();
        let value = match startup.rfind(|write| write.object == entry.object) {
            Some(write) => write.value_type.encode(write.value),
            None if !LIMITS.contains(&entry.object.index) => continue,
            None if entry.bits == 16 => drive.read::<u16>(entry.object).await?.into(),
            None => drive.read(entry.object).await?,
        };
        if let Some(field) = Field::find(layout, entry)? {
            field.write(&mut data, value);
        }
    }
    Ok(data)
}

/// Makes the drive leave OP, and so stop, when no outputs have come for `watchdog_us`.
pub async fn arm_watchdog(
    main: &MainDevice<'_>,
    address: u16,
    watchdog_us: u32,
) -> Result<(), BusError> {
    /// A step lasts (divider + 2) × 40 ns.
    const DIVIDER_FOR_100_US: u32 = 2498;
    const TRIGGERS_WATCHDOG: u8 = 0x40;
    let write = |register, value, bytes| write_register(main, address, register, value, bytes);
    write(register::WATCHDOG_DIVIDER, DIVIDER_FOR_100_US, 2).await?;
    write(register::WATCHDOG_TIME, watchdog_us.div_ceil(100), 2).await?;
    let read = Command::fprd(address, register::OUTPUT_SM_CONTROL);
    let control: u8 = read.receive(main).await?;
    // Some EEPROMs leave the trigger off, and it can be set only while the channel is idle.
    if control & TRIGGERS_WATCHDOG == 0 {
        write(register::OUTPUT_SM_ACTIVATE, 0, 1).await?;
        write(
            register::OUTPUT_SM_CONTROL,
            (control | TRIGGERS_WATCHDOG).into(),
            1,
        )
        .await?;
        write(register::OUTPUT_SM_ACTIVATE, 1, 1).await?;
    }
    Ok(())
}

/// Writes exactly the low `bytes` of `value`, and checks that the device took them.
pub async fn write_register(
    main: &MainDevice<'_>,
    address: u16,
    register: u16,
    value: u32,
    bytes: usize,
) -> Result<(), BusError> {
    let data = value.to_le_bytes();
    let write = Command::fpwr(address, register);
    match write
        .send_receive::<()>(main, &data[..bytes.min(data.len())])
        .await
    {
        Ok(()) => Ok(()),
        Err(_) => Err(BusError::RegisterRefused(register)),
    }
}
