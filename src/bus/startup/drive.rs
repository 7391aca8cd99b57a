//! A drive's own objects in PRE-OP: the period, the mode, homing, and what the axis must know.

use super::choice::{SYNC0, SYNC1};
use super::device::Device;
use crate::bus::coe::objects::*;
use crate::bus::coe::sdo::{Abort, number, optional};
use crate::bus::device_error::DeviceError;
use crate::config::{DriveSettings, Object};
use crate::motion::{DriveFacts, DriveIdentity, OperationMode};

impl Device<'_> {
    fn is_in_startup_list(&self, object: Object) -> bool {
        self.settings
            .startup_sdos
            .iter()
            .any(|it| it.covers(object))
    }

    /// Sets the interpolation period 0x60C2, unless the start-up list does. Returns a warning if
    /// the drive is left to work the period out.
    pub async fn write_period(
        &self,
        channel: &Channel,
        cycle_us: u32,
    ) -> Result<Option<String>, DeviceError> {
        let objects = channel
            .standard(PERIOD_MANTISSA)
            .zip(channel.standard(PERIOD_EXPONENT));
        let is_ours = |&(a, b): &_| !self.is_in_startup_list(a) && !self.is_in_startup_list(b);
        let Some((mantissa, exponent)) = objects.filter(is_ours) else {
            return Ok(None);
        };
        let (mailbox, advice) = (
            self.coe()?,
            "make sure that it interpolates over bus.cycle_us",
        );
        let Some((wanted, count)) = (-6..=-3)
            .rev()
            .find_map(|it| Some((it, in_units(cycle_us, it)?)))
        else {
            return Ok(Some(format!(
                "0x60C2 cannot express {cycle_us} µs and was not written; {advice}"
            )));
        };
        let present = optional(mailbox.read(mantissa).await)?;
        let mut unit_write = mailbox.write(exponent, wanted as u32, 1).await;
        // A drive that checks the period at each write may take the two only in the other order.
        if unit_write.is_err_and(|it| it.abort().is_some_and(Abort::is_about_range))
            && present.is_some()
            && optional(mailbox.write(mantissa, count.into(), 1).await)?.is_some()
        {
            unit_write = mailbox.write(exponent, wanted as u32, 1).await;
        }
        let took_unit = optional(unit_write)?.is_some();
        // Some drives fix the exponent, so the mantissa is worked out for the one that they keep.
        let unit = match optional(mailbox.read(exponent).await)? {
            Some(unit) => unit as i8,
            None if took_unit => wanted,
            None => return Ok(Some(format!("it has no 0x60C2; {advice}"))),
        };
        let value = in_units(cycle_us, unit).map(u32::from);
        // Writing back what is there shows whether the mantissa is the master's to set.
        let written = mailbox
            .write(mantissa, value.or(present).unwrap_or(1), 1)
            .await;
        match written.map_err(|error| (error, error.abort())) {
            Ok(()) if value.is_none() => Err(DeviceError::PeriodUnit { exponent: unit }),
            Err((_, Some(abort))) if value.is_none() && abort.is_about_range() => {
                Err(DeviceError::PeriodUnit { exponent: unit })
            }
            Ok(()) => Ok(None),
            Err((_, Some(_))) if value.is_some() && value == present => Ok(None),
            Err((_, Some(abort))) if !abort.is_about_range() => Ok(Some(format!(
                "it does not take 0x60C2 ({}); {advice}",
                abort.meaning()
            ))),
            Err((error, _)) => Err(error.into()),
        }
    }

    /// Asks for synchronisation by the clock where the drive does not show it by itself. Returns
    /// whether the drive refused.
    pub async fn select_clock(&self, cycle_us: u32) -> Result<bool, DeviceError> {
        let word = self.settings.assign_activate.unwrap_or(SYNC0);
        let (has_sync0, has_sync1) = (word & SYNC0 == SYNC0, word & SYNC1 == SYNC1);
        let is_sync0_faster = (self.settings.sync0_cycle_us).is_some_and(|us| us < cycle_us.into());
        let sync1_marks_cycle = has_sync1 && (!has_sync0 || is_sync0_faster);
        // Beckhoff's stack for devices stops choosing either type once one has been written, so
        // the inputs would go on being sampled as each frame passes.
        for (object, on_sync1) in [(SYNC_TYPE, sync1_marks_cycle), (INPUT_SYNC_TYPE, has_sync1)] {
            let present = optional(self.coe()?.read(object).await)?;
            if matches!(present, None | Some(FOLLOWS_SYNC0 | FOLLOWS_SYNC1))
                || self.is_in_startup_list(object)
            {
                break;
            }
            let wanted = if on_sync1 {
                FOLLOWS_SYNC1
            } else {
                FOLLOWS_SYNC0
            };
            if optional(self.coe()?.write(object, wanted, 2).await)?.is_none() {
                return Ok(object == SYNC_TYPE);
            }
        }
        Ok(false)
    }

    /// Writes an axis's mode and its homing objects.
    pub async fn write_axis_objects(
        &self,
        channel: &Channel,
        drive: &DriveSettings,
    ) -> Result<(), DeviceError> {
        let mailbox = self.coe()?;
        // Some drives want a mode before SAFE-OP; others take it only with the process data.
        if let Some(mode) = channel.object(Role::Mode) {
            optional(
                mailbox
                    .write(mode, OperationMode::default() as u32, 1)
                    .await,
            )?;
        }
        for (object, value, bytes) in homing_writes(drive) {
            let object = channel.standard(object).ok_or(DeviceError::NoHoming)?;
            mailbox.write(object, value, bytes).await?;
        }
        Ok(())
    }

    /// Many vendors program one EEPROM image into all their drives, and number them only in CoE.
    async fn read_identity(&self) -> Result<DriveIdentity, DeviceError> {
        let serial_number = match self.serial_number {
            0 => optional(self.coe()?.read(SERIAL_NUMBER).await)?.unwrap_or(0),
            in_eeprom => in_eeprom,
        };
        Ok(DriveIdentity {
            vendor_id: self.identity.vendor_id,
            product_code: self.identity.product_code,
            revision: self.identity.revision,
            serial_number,
        })
    }

    /// The axis runs without any of these, so one that cannot be read is unknown. Unless the
    /// drive refused the read, there is a warning as well.
    pub async fn read_facts(
        &self,
        channel: &Channel,
        drive: &DriveSettings,
    ) -> Result<(DriveFacts, Vec<String>), DeviceError> {
        let (mailbox, mut warnings) = (self.coe()?, Vec::new());
        let mut read = async |object: Option<Object>| {
            let object = object?;
            let problem = match mailbox.upload(object).await {
                Ok(data) if (1..=4).contains(&data.len()) => return Some(number(&data)),
                Ok(data) => format!("reading {object} gave {} bytes", data.len()),
                Err(error) if error.abort().is_some() => return None,
                Err(error) => error.to_string(),
            };
            warnings.push(format!("{problem}, so that setting is not checked"));
            None
        };
        let facts = DriveFacts {
            identity: self.read_identity().await?,
            channel: channel.standard(SUPPORTED_MODES).map(|_| channel.number),
            quick_stop_deceleration: read(channel.standard(QUICK_STOP_DECELERATION)).await,
            profile_deceleration: read(channel.standard(PROFILE_DECELERATION)).await,
            quick_stop_option: read(channel.standard(QUICK_STOP_OPTION))
                .await
                .map(|it| it as i16),
            lacks_quick_stop: channel.lacks_quick_stop(drive),
            fault_reaction_option: read(Some(channel.fault_reaction_option()))
                .await
                .map(|it| it as i16),
            abort_connection_option: read(channel.standard(ABORT_CONNECTION_OPTION))
                .await
                .map(|it| it as i16),
            // A drive that claims no mode at all has not filled the object in.
            supported_modes: read(channel.standard(SUPPORTED_MODES))
                .await
                .filter(|&modes| modes != 0),
            homing_method: read(channel.standard(HOMING_METHOD))
                .await
                .map(|it| it as i8),
        };
        Ok((facts, warnings))
    }
}

/// The first channel's objects that an axis's homing table states, with values and widths.
pub fn homing_writes(drive: &DriveSettings) -> Vec<(Object, u32, usize)> {
    let all = drive.homing.iter().flat_map(|homing| {
        [
            (HOMING_METHOD, Some((homing.method as u8).into()), 1),
            (HOMING_SWITCH_SPEED, homing.switch_speed, 4),
            (HOMING_ZERO_SPEED, homing.zero_speed, 4),
            (HOMING_ACCELERATION, homing.acceleration, 4),
            (HOME_OFFSET, homing.offset_counts.map(i32::cast_unsigned), 4),
        ]
    });
    all.filter_map(|(object, value, bytes)| Some((object, value?, bytes)))
        .collect()
}

/// The period as one byte, in units of ten to the `exponent` seconds.
fn in_units(cycle_us: u32, exponent: i8) -> Option<u8> {
    let unit_ns = 10_u64.checked_pow(u32::try_from(i32::from(exponent) + 9).ok()?)?;
    let cycle_ns = u64::from(cycle_us) * 1000;
    u8::try_from(cycle_ns / unit_ns)
        .ok()
        .filter(|_| cycle_ns.is_multiple_of(unit_ns))
}
