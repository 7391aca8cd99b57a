//! A drive's own objects in PRE-OP: the period, the mode, homing, and what the axis must know.

use super::choice::SYNC0;
use super::device::Device;
use crate::bus::coe::objects::*;
use crate::bus::coe::sdo::optional;
use crate::bus::device_error::DeviceError;
use crate::config::{DriveSettings, Object};
use crate::motion::{DriveFacts, OperationMode};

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
        let Some((wanted, _)) = (-6..=-3)
            .rev()
            .find_map(|it| Some((it, in_units(cycle_us, it)?)))
        else {
            return Ok(Some(format!(
                "0x60C2 cannot express {cycle_us} µs and was not written; {advice}"
            )));
        };
        // Some drives fix the exponent, so the mantissa is worked out for the one that they keep.
        let took_unit = optional(mailbox.write(exponent, wanted as u32, 1).await)?.is_some();
        let unit = match optional(mailbox.read(exponent).await)? {
            Some(unit) => unit as i8,
            None if took_unit => wanted,
            None => return Ok(Some(format!("it has no 0x60C2; {advice}"))),
        };
        let present = optional(mailbox.read(mantissa).await)?;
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
    pub async fn select_clock(&self) -> Result<bool, DeviceError> {
        let present = optional(self.coe()?.read(SYNC_TYPE).await)?;
        if matches!(present, None | Some(FOLLOWS_SYNC0 | FOLLOWS_SYNC1))
            || self.is_in_startup_list(SYNC_TYPE)
        {
            return Ok(false);
        }
        let has_sync0 = self
            .settings
            .assign_activate
            .is_none_or(|it| it & SYNC0 == SYNC0);
        let wanted = if has_sync0 {
            FOLLOWS_SYNC0
        } else {
            FOLLOWS_SYNC1
        };
        Ok(optional(self.coe()?.write(SYNC_TYPE, wanted, 2).await)?.is_none())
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

    pub async fn read_facts(&self, channel: &Channel) -> Result<DriveFacts, DeviceError> {
        let mailbox = self.coe()?;
        let read = async |object| match channel.standard(object) {
            Some(object) => optional(mailbox.read(object).await),
            None => Ok(None),
        };
        Ok(DriveFacts {
            channel: channel.standard(SUPPORTED_MODES).map(|_| channel.number),
            quick_stop_deceleration: read(QUICK_STOP_DECELERATION).await?,
            profile_deceleration: read(PROFILE_DECELERATION).await?,
            quick_stop_option: read(QUICK_STOP_OPTION).await?.map(|it| it as i16),
            // A drive that claims no mode at all has not filled the object in.
            supported_modes: read(SUPPORTED_MODES).await?.filter(|&modes| modes != 0),
            homing_method: read(HOMING_METHOD).await?.map(|it| it as i8),
        })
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
