//! Whether a drive's own settings let the axis run.

use crate::config::{AxisConfig, BusSettings, Object};
use crate::motion::{DriveFacts, OperationMode};
use crate::service::protocol::{Code, Error};
use crate::text::significant;

/// The ramps of the drive's own stops, by their objects, as far as its option codes name any.
/// A ramp of 0 leaves it to the drive, and so says nothing.
fn ramps(facts: &DriveFacts) -> impl Iterator<Item = (u16, u32)> {
    let quick_stop = (!facts.lacks_quick_stop).then(|| facts.quick_stop_option.unwrap_or(2));
    let options = quick_stop.into_iter().chain(facts.fault_reaction_option);
    let ramps = options.filter_map(|option| match option {
        1 | 5 => Some((0x6084, facts.profile_deceleration?)),
        2 | 6 => Some((0x6085, facts.quick_stop_deceleration?)),
        _ => None,
    });
    ramps.filter(|&(_, ramp)| ramp > 0)
}

/// Names an option code that lets the slider coast, or that only the vendor knows.
fn unsafe_option(facts: &DriveFacts) -> Option<String> {
    let (reaction, mend) = match facts.channel {
        Some(_) => ("0x605E", "write 2 to it (type i16)"),
        None => ("0x8010:52", "write 1 to it (type u16)"),
    };
    let quick_stop = facts.quick_stop_option.filter(|_| !facts.lacks_quick_stop);
    let no_quick_stop = "write 2 or 6 to it (type i16), or set drive.has_quick_stop = false";
    [
        (
            "0x605A",
            quick_stop,
            &[0][..],
            "after a fault",
            no_quick_stop,
        ),
        (
            reaction,
            facts.fault_reaction_option,
            &[0],
            "after a pulled cable",
            mend,
        ),
        (
            "0x6007",
            facts.abort_connection_option,
            &[0, 2],
            "after a pulled cable",
            "write 1 to it (type i16)",
        ),
    ]
    .into_iter()
    .find_map(|(object, option, coasting, when, remedy)| {
        let option = option.filter(|it| *it < 0 || coasting.contains(it))?;
        let fate = if option < 0 {
            "stop in the vendor's own way, if at all"
        } else {
            "coast"
        };
        Some(format!(
            "{object} is {option}, so {when} the slider would {fate}: {remedy}"
        ))
    })
}

/// Every fault relies on the drive's quick stop or its fault reaction, so both must end within
/// `drive.quick_stop_ms`.
pub fn check_quick_stop(config: &AxisConfig, facts: &DriveFacts) -> Result<(), Error> {
    let (velocity, allowed_ms) = (config.limits.velocity_m_per_s, config.drive.quick_stop_ms);
    let full_speed = velocity * config.counts_per_m;
    let soft_ramp = || {
        let is_soft = |&(_, ramp): &_| f64::from(ramp) * f64::from(allowed_ms) < full_speed * 1e3;
        let (index, ramp) = ramps(facts).find(is_soft)?;
        Some(format!(
            "{index:#06x} is {ramp}, so a quick stop from {velocity} m/s would take {} ms, and \
             drive.quick_stop_ms allows {allowed_ms}: write at least {} to it (type u32); {} brakes \
             at the axis's acceleration limit",
            significant(full_speed / f64::from(ramp) * 1e3, 4),
            (full_speed * 1e3 / f64::from(allowed_ms)).ceil(),
            (config.limits.acceleration_m_per_s2 * config.counts_per_m)
                .round()
                .min(u32::MAX.into()),
        ))
    };
    let own_ms = velocity / config.limits.acceleration_m_per_s2 * 1e3;
    if facts.lacks_quick_stop && own_ms > f64::from(allowed_ms) && config.drive.check_quick_stop {
        return Err(Code::QuickStopTooSlow.because(format!("the drive has no quick stop, the daemon's ramp at the axis's acceleration limit takes {own_ms:.0} ms, and drive.quick_stop_ms allows {allowed_ms}: raise that, and leave the room for it")));
    }
    match unsafe_option(facts).or_else(soft_ramp) {
        Some(cause) if config.drive.check_quick_stop => Err(Code::QuickStopTooSlow.because(format!(
            "{cause}. drive.startup_sdos writes it at each start. If the drive counts in other units \
             than counts/s², check its stops yourself and set drive.check_quick_stop = false"
        ))),
        _ => Ok(()),
    }
}

/// Logs what a drive's quick stop means for the machine.
pub fn log_quick_stop(
    axis: Option<&str>,
    config: &AxisConfig,
    bus: &BusSettings,
    facts: &DriveFacts,
) {
    let stop_s = quick_stop_s(config, facts);
    let overrun_m = significant(overrun_m(config, bus, stop_s), 3);
    match check_quick_stop(config, facts) {
        Err(error) => tracing::error!(
            axis,
            overrun_m = stop_s.map(|_| overrun_m),
            "the axis will not enable: {error}"
        ),
        Ok(()) if stop_s.is_some() || bus.is_virtual() => tracing::info!(
            axis,
            overrun_m,
            "leave this much room beyond the travel for a quick stop"
        ),
        Ok(()) => tracing::warn!(
            axis,
            overrun_m,
            "the drive's quick stop is unchecked; if it keeps to drive.quick_stop_ms, leave \
             this much room beyond the travel"
        ),
    }
}

/// The time of the slowest stop after a fault from full speed, if the drive's ramps are known.
pub fn quick_stop_s(config: &AxisConfig, facts: &DriveFacts) -> Option<f64> {
    let is_known = config.drive.check_quick_stop && unsafe_option(facts).is_none();
    let ramp = ramps(facts)
        .map(|(_, ramp)| ramp)
        .min()
        .filter(|_| is_known)?;
    let own_m_per_s2 = facts
        .lacks_quick_stop
        .then_some(config.limits.acceleration_m_per_s2);
    let rate_m_per_s2 = own_m_per_s2
        .into_iter()
        .fold(f64::from(ramp) / config.counts_per_m, f64::min);
    Some(config.limits.velocity_m_per_s / rate_m_per_s2)
}

/// [`quick_stop_s`] for the ramp that `drive.startup_sdos` writes, without asking the drive.
pub fn configured_quick_stop_s(config: &AxisConfig) -> Option<f64> {
    let mut facts = DriveFacts {
        channel: config.drive.channel,
        ..DriveFacts::default()
    };
    for write in &config.drive.startup_sdos {
        note_write(&mut facts, write.object, &write.bytes());
    }
    quick_stop_s(config, &facts)
}

/// How far the slider may run on after a fault at full speed. With no time for the quick stop
/// given, it takes all that it may.
pub fn overrun_m(config: &AxisConfig, bus: &BusSettings, stop_s: Option<f64>) -> f64 {
    let unnoticed_s = f64::from(config.drive.watchdog_us.unwrap_or(bus.watchdog_us())) / 1e6;
    let stop_s = stop_s.unwrap_or(f64::from(config.drive.quick_stop_ms) / 1e3);
    config.limits.velocity_m_per_s * (unnoticed_s + stop_s / 2.0)
}

/// Mode n is bit n − 1 of 0x6502. Some drives leave that object at 0, which says nothing.
pub fn check_mode(facts: &DriveFacts, mode: OperationMode) -> Result<(), Error> {
    let name = match mode {
        OperationMode::Homing => "homing mode",
        OperationMode::CyclicPosition => "cyclic synchronous position mode",
    };
    match facts.supported_modes {
        Some(modes) if modes != 0 && modes & 1 << (mode as u32 - 1) == 0 => Err(Code::NotSupported
            .because(format!(
                "the drive lacks {name} ({}): its 0x6502 is {modes:#x}",
                mode as u32
            ))),
        _ => Ok(()),
    }
}

/// The channel of one of CiA 402's objects, and the index that the first channel has it at.
fn channel_and_index(index: u16) -> Option<(u8, u16)> {
    let offset = index
        .checked_sub(0x6000)
        .filter(|&offset| offset < 0x4000)?;
    Some(((offset / 0x800) as u8, 0x6000 + offset % 0x800))
}

/// A user's write may neither move a slider nor change a quick stop behind its axis's back.
pub fn check_write(config: &AxisConfig, facts: &DriveFacts, object: Object) -> Result<(), Error> {
    let is_stated =
        [config.drive.control_word_object, config.drive.target_object].contains(&Some(object));
    // The modular device profile has all its outputs from 0x7000 on.
    let is_output = facts.channel.is_none() && (0x7000..0x8000).contains(&object.index);
    let moves = "could move the slider; only the axis writes it";
    let cause = match channel_and_index(object.index) {
        _ if is_stated || is_output => moves,
        Some((_, 0x6040 | 0x607A | 0x60B0..=0x60B2)) if facts.channel.is_some() => moves,
        Some((channel, 0x6007 | 0x605A | 0x605E | 0x6084 | 0x6085))
            if facts.channel.is_some_and(|own| own != channel) =>
        {
            "belongs to the quick stop of another of the drive's axes: write it through that axis"
        }
        _ => return Ok(()),
    };
    Err(Code::InvalidRequest.because(format!("{object} {cause}")))
}

/// Keeps the facts true after a user's write.
pub fn note_write(facts: &mut DriveFacts, object: Object, value: &[u8]) {
    if let (None, 0x8010, 0x52, &[a, b]) =
        (facts.channel, object.index & 0xF0FF, object.subindex, value)
    {
        facts.fault_reaction_option = Some(i16::from_le_bytes([a, b]));
    }
    let is_own = |&(channel, _): &(u8, u16)| channel == facts.channel.unwrap_or(0);
    let Some((_, index)) = channel_and_index(object.index).filter(is_own) else {
        return;
    };
    match (index, value) {
        (0x6085, &[a, b, c, d]) => {
            facts.quick_stop_deceleration = Some(u32::from_le_bytes([a, b, c, d]))
        }
        (0x6084, &[a, b, c, d]) => {
            facts.profile_deceleration = Some(u32::from_le_bytes([a, b, c, d]))
        }
        (0x605A, &[a, b]) => facts.quick_stop_option = Some(i16::from_le_bytes([a, b])),
        (0x605E, &[a, b]) => facts.fault_reaction_option = Some(i16::from_le_bytes([a, b])),
        (0x6007, &[a, b]) => facts.abort_connection_option = Some(i16::from_le_bytes([a, b])),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn the_option_code_says_which_ramp_must_be_steep_enough() {
        let mut config = Config::load(None).unwrap().axes.remove(0);
        let facts = |option, quick, profile| DriveFacts {
            quick_stop_option: option,
            quick_stop_deceleration: Some(quick),
            profile_deceleration: Some(profile),
            ..DriveFacts::default()
        };
        // 1.5 m/s at 1e8 counts/m, in 500 ms.
        let (enough, soft) = (300_000_000, 299_999_999);
        for (facts, advice) in [
            (facts(None, enough, soft), None),
            (facts(None, soft, enough), Some("0x6085 is 299999999")),
            (facts(Some(2), 0, soft), None),
            (facts(Some(6), 1, enough), Some("at least 300000000")),
            (facts(Some(5), enough, soft), Some("0x6084")),
            (facts(Some(3), soft, soft), None),
            (facts(Some(0), enough, enough), Some("coast")),
            (DriveFacts::default(), None),
        ] {
            config.drive.check_quick_stop = true;
            match (check_quick_stop(&config, &facts), advice) {
                (Err(error), Some(advice)) => assert!(error.message.contains(advice), "{error}"),
                (outcome, advice) => assert_eq!((outcome, advice), (Ok(()), None)),
            }
            config.drive.check_quick_stop = false;
            assert_eq!(check_quick_stop(&config, &facts), Ok(()));
        }
    }
}
