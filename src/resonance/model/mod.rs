//! All that a move can leave in motion: the base's modes and the servo's slow poles.

mod mode;
mod ringing;
mod two_mass;

pub use mode::{Mode, ServoPole};
pub use ringing::Ringing;
pub use two_mass::{Resonance, ResonanceError};
use two_mass::{below_critical, positive};

/// A first mode, which sets the masses, with any further modes and servo poles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    first: Resonance,
    further_modes: ([Mode; Self::MAX_MODES - 1], usize),
    servo_poles: ([ServoPole; Self::MAX_SERVO_POLES], usize),
}

impl From<Resonance> for Model {
    fn from(first: Resonance) -> Self {
        Self {
            first,
            further_modes: Default::default(),
            servo_poles: Default::default(),
        }
    }
}

impl Model {
    /// The most modes, the first included.
    pub const MAX_MODES: usize = 4;
    /// The most servo poles.
    pub const MAX_SERVO_POLES: usize = 2;

    /// The model, if every mode oscillates and every pole fades.
    pub fn new(
        first: Resonance,
        further_modes: &[Mode],
        servo_poles: &[ServoPole],
    ) -> Result<Self, ResonanceError> {
        for mode in further_modes {
            positive("further_modes.frequency_hz", mode.frequency_hz)?;
            below_critical("further_modes.damping_ratio", mode.damping_ratio, 1.0)?;
            finite("further_modes.share", mode.share)?;
        }
        for pole in servo_poles {
            positive("servo_poles.decay_per_s", pole.decay_per_s)?;
            finite("servo_poles.share", pole.share)?;
        }
        Ok(Self {
            first,
            further_modes: padded("further_modes", further_modes)?,
            servo_poles: padded("servo_poles", servo_poles)?,
        })
    }

    /// The same further modes and servo poles beside another first mode.
    pub fn with_first(&self, first: Resonance) -> Self {
        Self { first, ..*self }
    }

    /// The first mode, with the masses.
    pub fn first(&self) -> Resonance {
        self.first
    }

    /// The modes after the first.
    pub fn further_modes(&self) -> &[Mode] {
        &self.further_modes.0[..self.further_modes.1]
    }

    /// Every mode: the first, with a share of 1, and then the further ones.
    pub fn modes(&self) -> impl Iterator<Item = Mode> + Clone + '_ {
        let first = Mode {
            frequency_hz: self.first.frequency_hz(),
            damping_ratio: self.first.damping_ratio(),
            share: 1.0,
        };
        std::iter::once(first).chain(self.further_modes().iter().copied())
    }

    /// The servo's slow poles.
    pub fn servo_poles(&self) -> &[ServoPole] {
        &self.servo_poles.0[..self.servo_poles.1]
    }
}

fn finite(name: &'static str, value: f64) -> Result<(), ResonanceError> {
    match value.is_finite() {
        true => Ok(()),
        false => Err(ResonanceError::NotFinite { name, value }),
    }
}

fn padded<T: Copy + Default, const N: usize>(
    name: &'static str,
    items: &[T],
) -> Result<([T; N], usize), ResonanceError> {
    let (count, mut slots) = (items.len(), [T::default(); N]);
    slots
        .get_mut(..count)
        .ok_or(ResonanceError::TooMany {
            name,
            count,
            most: N,
        })?
        .copy_from_slice(items);
    Ok((slots, count))
}
