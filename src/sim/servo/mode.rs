//! The mode of operation: which ones the drive takes, what it echoes, and when it follows.

use crate::config::{ModeEcho, SimSettings};

pub const HOMING: u8 = 6;
pub const CYCLIC_POSITION: u8 = 8;

pub struct Mode {
    /// As 0x6502: mode n has bit n − 1.
    supported: u32,
    echo: ModeEcho,
    follow_delay_s: f64,
    pub active: u8,
    /// 0x6061.
    pub displayed: u8,
    /// How long the drive has been enabled.
    enabled_s: Option<f64>,
}

impl Mode {
    pub fn new(settings: &SimSettings) -> Self {
        Self {
            supported: settings.supported_modes,
            echo: settings.mode_echo,
            follow_delay_s: f64::from(settings.follow_delay_ms) * 1e-3,
            active: 0,
            displayed: 0,
            enabled_s: None,
        }
    }

    /// A mode that the drive lacks is neither taken nor echoed.
    pub fn step(&mut self, requested: u8, is_enabled: bool, period_s: f64) {
        let is_modelled = matches!(requested, HOMING | CYCLIC_POSITION);
        if requested == 0 || (is_modelled && self.supported >> (requested - 1) & 1 == 1) {
            self.active = requested;
        }
        self.displayed = match self.echo {
            ModeEcho::Always => self.active,
            ModeEcho::Enabled if is_enabled => self.active,
            ModeEcho::Enabled | ModeEcho::Never => 0,
        };
        self.enabled_s = is_enabled.then(|| self.enabled_s.map_or(0.0, |so_far| so_far + period_s));
    }

    /// Whether the drive takes targets.
    pub fn is_following(&self) -> bool {
        self.active == CYCLIC_POSITION && self.enabled_s >= Some(self.follow_delay_s)
    }
}
